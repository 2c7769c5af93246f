import { usageError } from '../../core/common/errors.js';
import { moveAttribute } from '../../core/message/request-attributes.js';
import { defineCommand } from '../command.js';
import { feedNameValue } from '../flags/feed.js';
import { many, needed, toggle } from '../flags/flag.js';
import { REQUEST, TERSE, writeRequest } from '../flags/request.js';
import { chosenTarget } from '../flags/target.js';
import { oidValue } from '../flags/values.js';

import apex from './request-apex.js';
import update from './request-update.js';

const status = defineCommand({
  usage: 'status',
  summary: 'ask what a store holds',
  examples: ['request status --key apex.key --out query.tsq'],
  flags: { ...REQUEST, ...TERSE },
  run: (flags) => writeRequest(flags, () => ({ type: 'statusQuery' })),
});

const community = defineCommand({
  usage: 'community',
  summary: 'leave and join communities, in that order',
  examples: ['request community --key apex.key --add 1.3.6.1.4.1.32473.1 --out join.tcu'],
  flags: {
    ...REQUEST,
    ...TERSE,
    add: many('oid', oidValue, 'community to join'),
    remove: many('oid', oidValue, 'community to leave'),
    removeAll: toggle('leave every community'),
  },
  run(flags) {
    const [add, named] = [[...new Set(flags.add)], [...new Set(flags.remove)]];
    if (add.length + named.length === 0 && !flags.removeAll)
      throw usageError('give --add, --remove or --remove-all');
    if (flags.removeAll && named.length > 0) throw usageError('--remove-all cannot be used with --remove');
    return writeRequest(flags, () => ({
      type: 'communityUpdate',
      remove: flags.removeAll ? 'all' : named,
      add,
    }));
  },
});

const adjust = defineCommand({
  usage: 'adjust',
  summary: "raise the signer's counter, which voids its earlier requests",
  examples: ['request adjust --key apex.key --out adjust.tsa'],
  flags: REQUEST,
  run: (flags) => writeRequest(flags, () => ({ type: 'seqNumAdjust' })),
});

const feed = defineCommand({
  usage: 'feed',
  summary: 'as the apex, move some stores to another feed',
  examples: ['request feed --name prod --key apex.key --target-store store.pem --out move.tsa'],
  flags: { ...REQUEST, name: needed('name', feedNameValue, 'the feed that they are to follow from now on') },
  run(flags) {
    if (chosenTarget(flags).kind === 'all')
      throw usageError(
        'a move to another feed needs a target',
        'name the stores, with --target-store for one',
      );
    return writeRequest(flags, () => ({ type: 'seqNumAdjust' }), [moveAttribute(flags.name)]);
  },
});

export default defineCommand({
  usage: 'request',
  summary: 'write one signed request',
  examples: ['request status --key apex.key --out query.tsq'],
  flags: {},
  subcommands: [status, update, apex, community, adjust, feed],
});

import { historyOf } from '../../desk/log/history.js';
import { logReport } from '../../desk/log/report.js';
import { versionsOf } from '../../desk/log/versions.js';
import { readAnchorFiles, readOneAnchor } from '../../io/files/anchors.js';
import { fileError } from '../../io/files/errors.js';
import { defineCommand } from '../command.js';
import { many, needed, toggle } from '../flags/flag.js';
import { JSON_OUTPUT } from '../flags/output.js';
import { pathValue } from '../flags/values.js';
import { show, warn } from '../ui/output.js';

export default defineCommand({
  usage: 'log <feeds...>',
  summary: 'verify saved feeds from the apex, and show who changed what, when and why',
  examples: ['log prod.feed --git --apex apex.ta', 'log saved/ --apex apex.ta --json'],
  flags: {
    apex: needed('file', pathValue, 'the apex anchor that the first stores were made with'),
    anchors: many('file', pathValue, 'managers that stores were made with, and that no feed carries'),
    git: toggle('read every committed version of each feed'),
    all: toggle('show long lists of changes in full'),
    ...JSON_OUTPUT,
  },
  run(flags, paths) {
    const given = {
      apex: readOneAnchor(flags.apex, warn),
      anchors: readAnchorFiles(flags.anchors, warn, { anyRole: true }),
    };
    const entries = historyOf(versionsOf(paths, flags.git, warn), given);
    if (entries.length === 0) throw fileError(paths.join(', '), 'no feed is there');
    return show(logReport(entries, flags.all), flags.json);
  },
});

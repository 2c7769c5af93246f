// A root with two intermediates, of which one is stolen, and a server for each chain that its thief could write.
import { issue, serve, serverUnder } from '../plan/handshakes.js';
import { Key } from './pki.js';

export async function stolenIntermediate(rig) {
  const [root, good, bad] = [new Key(), new Key(), new Key()];
  const certificates = [issue(bad, root), issue(bad, root, { serial: 7 })];
  // Such a leaf names its issuer's certificate as the first of `root`.
  const leaves = [serverUnder(bad), serverUnder(bad, 'name'), serverUnder(bad, 'serial', root)];
  return {
    root: issue(root, root, { serial: 2 }),
    rootKey: root,
    key: bad,
    certificates,
    good: await serve(rig, [serverUnder(good), issue(good, root, { serial: 3 })]),
    thief: await Promise.all(leaves.map((leaf) => serve(rig, [leaf, certificates[0]]))),
  };
}

// A root with two intermediates, of which one is stolen, and a server for each chain that its thief could write.
import { splitDer } from '../../src/core/der/read.js';
import { bitString, integer, sequence } from '../../src/core/der/write.js';
import { issue, serve, serverUnder } from '../plan/handshakes.js';
import { Key } from './pki.js';

const P256_ORDER = 0xffffffff00000000ffffffffffffffffbce6faada7179e84f3b9cac2fc632551n;

/** As valid, with another hash. */
function flipped(der) {
  const [body, algorithm, signature] = splitDer(der).items('');
  const [r, s] = splitDer(signature.body.subarray(1)).items('');
  return sequence(
    body.raw,
    algorithm.raw,
    bitString(sequence(r.raw, integer(P256_ORDER - BigInt(`0x${s.body.toString('hex')}`)))),
  );
}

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
    thief: await Promise.all(
      leaves.map((leaf, index) =>
        serve(rig, [leaf, index === 1 ? flipped(certificates[0]) : certificates[0]]),
      ),
    ),
  };
}

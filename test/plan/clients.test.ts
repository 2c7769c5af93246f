// `plan --impact` against real handshakes. PLAN_CASES=900 makes the long run of docs/impact.md.
import { expect, it } from 'vitest';
import { parseAnchor } from '../../src/core/anchor/anchor.js';
import { wrapCertificate } from '../../src/core/anchor/build.js';
import { SERVER_AUTH } from '../../src/core/anchor/use-limits.js';
import { exportAnchors } from '../../src/core/exports/export.js';
import { parseCertificate } from '../../src/core/x509/certificate.js';
import { assess, isSafe, makePlan } from '../../src/desk/plan/plan.js';
import { blankRig } from '../support/fixtures.js';
import { certificate, Key, named, names, subtrees } from '../support/pki.js';
import { Random } from '../support/random.js';
import { differencesFor } from './differences.js';
import { issue, REAL, serve, serverUnder } from './handshakes.js';

it.each(['OpenSSL', 'curl', 'Java'])('judges each difference as %s does', async (name) => {
  const { found, expected } = await differencesFor(name);
  expect(found).toEqual(expected);
});

const EXPIRED = { until: '2021-01-01' };

function draw(random) {
  const [first, middle] = [new Key(), new Key()];
  const second = new Key('p256', random.pick([{}, {}, { name: first.name }]));
  const by = () => random.pick(['id', 'id', 'serial', 'name']);
  const [under, crossed] = [
    issue(middle, first, { serial: 5, names: by() }),
    issue(middle, second, { serial: 6, names: by() }),
  ];
  const bridge = issue(first, second, { serial: 7, ...random.pick([{}, EXPIRED]) });
  const own = serverUnder(middle, random.pick(['id', 'name']));
  const chain = random.pick([
    [serverUnder(first, by())],
    [serverUnder(first, by()), bridge],
    [own, under],
    [own, under, issue(first, first)],
    [own, under, bridge],
    [own, under, crossed],
    [own, crossed, under],
  ]);
  const versionsOf = (key) => {
    const plain = issue(key, key);
    const limited = (host) => named(key, { cert: plain, names: subtrees([names.dns(host)]) });
    const wrapped = (limits) => wrapCertificate(parseCertificate(plain), limits).der;
    return [
      ...Array(5).fill(plain),
      undefined,
      undefined,
      issue(key, key, { serial: 2 }),
      issue(key, key, EXPIRED),
      limited('a.example'),
      limited('b.example'),
      wrapped({ pathLength: 0 }),
      wrapped({ distrustAfter: new Date('2024-01-01') }),
      wrapped({ purposes: [SERVER_AUTH] }),
    ];
  };
  const choices = [
    versionsOf(first),
    versionsOf(second),
    [...Array(5).fill(undefined), under, issue(middle, first, { serial: 8, ...EXPIRED })],
  ];
  const before = choices.map((versions) => random.pick(versions));
  const after = before.map((der, index) => random.pick([der, random.pick(choices[index])]));
  const bystander = certificate(new Key());
  const anchors = (ders) => [bystander, ...ders.filter(Boolean)].map((der) => parseAnchor(der));
  return {
    chain,
    before: anchors(before),
    after: anchors(after),
    embedConstraints: random.pick([true, false]),
  };
}

const sideOf = (anchors) => ({
  roots: anchors.map((anchor) => ({ anchor, source: '' })),
  barred: [],
  excepted: [],
});

it('exits with 0 only if nothing that worked in OpenSSL or Java has broken', async () => {
  const [rig, random] = [blankRig(), new Random(5937)];
  const [plans, tries] = [[], { OpenSSL: [], Java: [] }];
  for (let index = 0; index < Number(process.env.PLAN_CASES ?? 100); index++) {
    const { chain, before, after, embedConstraints } = draw(random);
    const common = { dropConstraints: false, embedConstraints, password: 'changeit' };
    const exports = {
      OpenSSL: { ...common, format: 'pem-bundle', path: 'pem' },
      Java: { ...common, format: 'pkcs12', path: 'p12' },
    } as const;
    const port = await serve(rig, chain);
    for (const [client, options] of Object.entries(exports))
      for (const roots of [before, after])
        tries[client].push([
          rig.file((await exportAnchors({ roots, distrusted: [] }, options)).content),
          port,
        ]);
    const [target, ...candidates] = chain.map((der) => parseCertificate(der));
    const plan = makePlan(sideOf(before), sideOf(after), false, () => {});
    plans.push(
      assess(
        plan,
        [{ source: `${index}`, target, candidates, purpose: SERVER_AUTH }],
        'default',
        Object.values(exports),
      ),
    );
  }
  const results = [await REAL.OpenSSL(rig, tries.OpenSSL), await REAL.Java(rig, tries.Java)];
  const hasBroken = (index) => results.some((accepted) => accepted[2 * index] && !accepted[2 * index + 1]);
  const missed = plans.filter((plan, index) => isSafe(plan) && hasBroken(index));
  const alarms = plans
    .filter((plan, index) => !isSafe(plan) && !hasBroken(index))
    .map(({ impact: [row] }) => row);
  // curl and Go are not run here, and may well break.
  const forOthers = alarms.filter(({ brokenFor }) =>
    brokenFor?.every(({ name }) => /^(?:curl|Go)/.test(name)),
  );
  const broken = plans.filter((_, index) => hasBroken(index)).length;
  const unjudged = alarms.filter(({ outcome }) => outcome === 'atRisk').length;
  console.log({
    cases: plans.length,
    broken,
    missed: missed.length,
    falseAlarms: alarms.length,
    forCurlOrGo: forOthers.length,
    unjudged,
  });
  expect(missed.map(({ impact }) => impact[0].source)).toEqual([]);
  expect(broken).toBeGreaterThan(plans.length / 10);
  expect(alarms.length - forOthers.length - unjudged).toBeLessThan(plans.length / 50);
}, 1_800_000);

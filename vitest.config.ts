import { defineConfig } from 'vitest/config';

/** The protocol's tests, and the fault at every write, run again on the other kinds of store, in `npm run test:kinds`. */
const onKind = (kind: string, include: string[], exclude: string[] = []) => ({
  extends: true as const,
  test: { name: kind, include, exclude, env: { STORE_KIND: kind } },
});
const PROTOCOL = ['test/processor/*.test.ts', 'test/message/envelope.test.ts', 'test/store/commit.test.ts'];
const SYSTEM = 'test/system/*.test.ts';
/** These need no token, no build and no other program. `default` has them too. */
const UNIT = [
  'test/{anchor,der}/*.test.ts',
  'test/{cli/settings-file,exports/select,files/distrust,message/codec,plan/property,status/record,token/uri}.test.ts',
  'test/{path/path,path/revocation,x509/name-constraints}.test.ts',
];
const GO = 'test/exports/go.test.ts';

export default defineConfig({
  // A PKCS#11 module has one state for each process, so test files cannot be threads.
  test: {
    pool: 'forks',
    maxWorkers: 3,
    testTimeout: 180_000,
    hookTimeout: 60_000,
    projects: [
      onKind('default', ['test/**/*.test.ts'], [GO, SYSTEM]),
      { extends: true, test: { name: 'system', include: [SYSTEM] } },
      { extends: true, test: { name: 'unit', include: UNIT } },
      { extends: true, test: { name: 'go', include: [GO] } },
      onKind('state-dir', PROTOCOL),
      onKind('host-crypto', PROTOCOL),
    ],
  },
});

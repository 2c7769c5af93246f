// The words of which the names in a document are made. Near a certificate, a word that is not here is not understood.

export type Words = readonly string[];
type Kind = (word: string) => boolean;

/** Plurals count too. */
function kind(list: string): Kind {
  const known = new Set(list.split(/\s+/));
  return (word) =>
    known.has(word) || known.has(word.replace(/s$/, '')) || known.has(word.replace(/ies$/, 'y'));
}

export const LONGEST_NAME = 100;

/** "caBundle", "CA_BUNDLE" and "cabundle" give the same. Digits, single letters and small words are dropped. */
export function wordsOf(name: string): string[] {
  return name
    .slice(0, 2 * LONGEST_NAME)
    .replace(/([A-Z]{2})s(?![a-z])/g, '$1S')
    .replace(/([a-z\d])(?=[A-Z])|([A-Z])(?=[A-Z][a-z])/g, '$1$2 ')
    .toLowerCase()
    .replace(
      /(?<![a-z])(block|black|deny|not|in|trust)[ _-](list|after|before|line|domain|service|use|force|effect)/g,
      '$1$2',
    )
    .replace(/path[ _-]?len(?:gth)?/, 'pathlen')
    .replace(/trust[ _-]?anchor/, 'anchor')
    .replace(
      /(?<![a-z])(ca|root|tls|ssl|trust)(?=cert|bundle|data|file|path|root|store|anchor|cas?\b)/g,
      '$1 ',
    )
    .split(/[^\p{L}]+/u)
    .filter((word) => (word.length > 1 || word > 'z') && !isSmall(word));
}

const isSmall = kind('is has as at by of on the to for in from and with my our');

/** Says that certificates are there to be trusted. */
export const namesRoots = kind('ca root trust trusted anchor authority');

export const namesCertificate = kind('cert certificate crt cer pem der bundle chain');

/** Says only where, or in what encoding, a value is. */
export const isWrapper = kind(`
  data binary string byte base raw encoded value content text body blob inline source item entry list
  result response output payload spec public file store keystore jks pkcs txt all`);

/** Names or describes a certificate, or the record of it. */
export const describes = kind(`
  name id uid uuid guid arn alias label title description desc comment note remark summary display friendly
  nickname common cn dn distinguished subject issuer issued issuing serial number fingerprint thumbprint hash
  digest checksum sha md spki ski aki identifier key algorithm alg signature sig size length bit curve version
  format encoding type kind class object organization organisation org unit ou country locality owner contact
  email author team vendor operator url uri link href location path filename origin created creation updated
  modified added imported generated fetched last date time timestamp since notafter notbefore expire expiry
  expiration valid validity until start end self signed metadata meta annotation tag index rfc ticket info
  detail sensitive permission mode group overwrite schema xmlns xsi ipa signing create modify maintainer license private`);

/** A subject of its own: a field with such a word is about that. */
export const isOtherSubject = kind(`
  access account address admin admission affinity agent api app application arg audience auth authentication
  aws azure backend backoff base bind broker bucket buffer cache channel chart cipher client cloud cluster
  command compression config configuration connect connection console container context controller cookie
  count cpu crd credential dashboard database db debug default deployment dir directory docker driver effect
  email encryption endpoint engine env environment error etcd extension failure feature filesystem filter
  fullname gateway gcp git global grpc header health host hostname http image immutable ingress insecure
  install instance interval issuer jwt kafka kube kubernetes lang language ldap lease level limit listen
  listener locale log logging login machine mail manager map match max memory mesh message method metric min
  mirror monitoring mount mqtt mtls mysql namespace network networking node oauth oidc option override package
  param parameter pass passphrase password persistence pg platform plugin pod pool port postgres postgresql
  prefix priority probe profile project protocol provider proxy pull queue rbac realm redis ref region
  registry reinvocation release renewable replica repo repository request resource restart retry role route
  rule run search secret security selector server service session setting site smtp sni socket sql ssh ssl
  storage strategy success system target template tenant theme timeout timezone tls token toleration topic
  transport ttl tz upstream user username validation vault verbose verification verify volume warning web
  webhook worker wrap write alpn code color editable fips ok page publish schedule total trace zone`);

/** Tells one bundle from another, and says nothing against either. */
export const isPlainQualifier = kind(`
  additional extra custom other more own local internal external private corp corporate company enterprise
  partner customer primary secondary first second one two three main current new next active enabled present
  allowed approved included installed add prod production staging dev development rsa ec ecc ecdsa intermediate
  sub mozilla`);

/** Takes a key's trust away, wherever the key is offered. */
export const distrusts = kind(`
  distrust distrusted disallow disallowed blocklist blocklisted blacklist blacklisted denylist denylisted blocked
  revoked compromised`);

/** As `distrusts`, but said of intermediates that are merely no roots as well, so no record follows from it. */
export const withdraws = kind('untrusted removed');

/**
 * Makes a name doubtful where any name would else do, as that of a file or a section. Nothing is trusted for
 * lacking these: they only add refusals to those of the lists above.
 */
export function castsDoubt(word: string): boolean {
  if (distrusts(word) || withdraws(word) || isDoubt(word)) return true;
  // A state, such as "retired" or "quarantined".
  return /^.{3,}[^e]ed$/.test(word) && !isKnown(word) && !isHarmlessState(word);
}

const isDoubt = kind(`
  no not non never off old former previous prev legacy obsolete stale inactive invalid absent bad unsafe unused
  backup bak archive trash quarantine pending draft candidate sunset remove removal delete deletion disable
  deny block ban reject revoke notuse revocation retire drop exclude except ignore skip purge uninstall forbidden withdrawn hold`);
const isHarmlessState = kind(`
  managed shared embedded combined bundled federated required advanced hosted mounted injected based named
  provided united limited qualified unified extended trusted selfsigned`);

/** Says for what, or for whom, a certificate is trusted. */
export const limits = kind(`
  constraint constrained permit permitted restrict restriction restricted only scope purpose usage eku domain
  trustdomain dns pin pinned crl pathlen`);

export function isKnown(word: string): boolean {
  return [namesRoots, namesCertificate, isWrapper, describes, isOtherSubject, isPlainQualifier].some((is) =>
    is(word),
  );
}

/** How far a document takes trust away. `off` is about its own entry alone. */
export type Withheld = 'off' | 'withdrawn' | 'distrusted';

export function withheldBy(words: Words): Withheld | undefined {
  // Any other word, as in `notRevoked` or `blockedSites`, may make the name mean something else.
  const isPlain = (word: string): boolean =>
    distrusts(word) ||
    withdraws(word) ||
    word === 'disabled' ||
    (isKnown(word) && !isOtherSubject(word)) ||
    /^(?:tls|ssl)$/.test(word);
  if (!words.every(isPlain)) return undefined;
  if (words.some(distrusts)) return 'distrusted';
  if (words.some(withdraws)) return 'withdrawn';
  return words.includes('disabled') ? 'off' : undefined;
}

export function strongest(all: readonly (Withheld | undefined)[]): Withheld | undefined {
  return (['distrusted', 'withdrawn', 'off'] as const).find((degree) => all.includes(degree));
}

const KIB = 1024;
const MIB = 1024 * KIB;
export const DAY_MS = 24 * 60 * 60 * 1000;

export const MAX_MESSAGE_BYTES = 16 * MIB;
export const MAX_ANCHORS = 10_000;
/** Also bounds a certificate and a set of CMS attributes. */
export const MAX_ANCHOR_BYTES = 64 * KIB;
/** All anchors together: a verbose reply carries them all, and has to fit in memory. */
export const MAX_STORE_BYTES = 32 * MIB;
/** A full store, with room for its counters and the envelope. */
export const MAX_REPLY_BYTES = MAX_STORE_BYTES + MAX_MESSAGE_BYTES;
export const MAX_FILE_BYTES = 64 * MIB;
/** All the files that a command reads together. A full store, as PEM in a folder and in a bundle, is half of this. */
export const MAX_INPUT_BYTES = 96 * MIB;
export const MAX_INPUT_FILES = 40_000;
export const MAX_INPUT_ENTRIES = 100_000;
/** Mozilla's certdata.txt has 27,000. */
export const MAX_INPUT_LINES = 2_000_000;
export const MAX_INPUT_ROUNDS = 6_000_000;
/** A document is parsed into a tree that takes many times the room of its text, and YAML most of all. */
export const MAX_DOCUMENT_BYTES = 32 * MIB;
export const MAX_YAML_BYTES = 24 * MIB;
export const MAX_YAML_LINES = 400_000;
export const MAX_DOCUMENT_TOKENS = 500_000;
export const MAX_DOCUMENT_VALUES = 1_500_000;
/** A configuration or a trust file, which people write. */
export const MAX_SETTINGS_BYTES = MIB;
export const MAX_SETTINGS_VALUES = 100_000;
/** To find which of a list's distrusted certificates chain to its roots. */
export const MAX_LIST_SIGNATURES = 5000;
/** Files inside files, such as a keystore in base64 in a manifest. */
export const MAX_WRAPPINGS = 4;
/** Rounds of password hashing for one file, all tries together. Java and OpenSSL use 2,048 to 100,000 for a key. */
export const MAX_PASSWORD_ROUNDS = 3_000_000;
/** Different extensions that p11-kit files staple to one key. */
export const MAX_STAPLES = 32;
export const MAX_COMMUNITIES = 1000;
/** Their counters are kept for good, so their number needs a bound. */
export const MAX_CERTIFIED_SIGNERS = 1000;
export const MAX_RETIRED_SIGNERS = 1000;
/** In one rule, and so also the most approvals that a request can make a store verify. */
export const MAX_APPROVERS = 16;

export const MAX_NESTING = 32;
/** One update can remove every anchor, add as many and change each. */
export const MAX_LIST_ITEMS = 3 * MAX_ANCHORS;
/** Key ids go into labels, the manifest and every terse reply. */
export const MAX_KEY_ID_BYTES = 512;
export const MAX_OID_BYTES = 128;
export const MAX_TARGET_BYTES = 256 * KIB;
/** Applies to certificates and to CRLs separately. */
export const MAX_MESSAGE_CERTIFICATES = 64;

/** Certificates below the anchor. */
export const MAX_PATH_LENGTH = 10;
/** Policies, and mappings, in one certificate. */
export const MAX_POLICIES = 256;
/** The work that one search for a path, or one narrowing of names, may do. */
export const PATH_BUDGET = { signatures: 100, steps: 2000, comparisons: 500_000 } as const;

/** Name comparisons in one update from a limited manager. */
export const MAX_UPDATE_COMPARISONS = 10 * PATH_BUDGET.comparisons;
export const MAX_QUEUED_REQUESTS = 128;
/** Request bodies held at once, not counting small ones, which the connection limit bounds. */
export const MAX_BUFFERED_BYTES = 3 * MAX_MESSAGE_BYTES;
export const SMALL_REQUEST_BYTES = 32 * KIB;
export const MAX_CONNECTIONS = 1000;
/** Requests sent on one connection without waiting for the answers. */
export const MAX_PIPELINED_REQUESTS = 8;
export const CLIENT_IDLE_MS = 10_000;
export const CLIENT_REQUEST_MS = 30_000;
/** Long enough for another command to provision a store of the largest size. */
export const LOCK_WAIT_MS = 120_000;
/** How far another host's clock may be from ours. */
export const CLOCK_SLACK_MS = DAY_MS;

/** That one anchor may name. */
export const MAX_SETS = 64;

/** Made from a random GUID, in the arc that Microsoft sets aside for that. Some parsers cannot read a 2.25 number. */
const ARC = '1.2.840.113556.1.8000.2554.61021.63901.36619.17993.46525.9572495.1870628';

/** Critical extensions of an anchor. Their syntax is in docs/extensions.md. */
export const OwnExt = {
  purposes: `${ARC}.1.1`,
  distrustAfter: `${ARC}.1.2`,
  distrusted: `${ARC}.1.3`,
  approvalRule: `${ARC}.1.4`,
  sets: `${ARC}.1.5`,
} as const;

/** Attributes of a CMS signer. */
export const OwnAttr = {
  requestHash: `${ARC}.2.1`,
  enforces: `${ARC}.2.2`,
  approval: `${ARC}.2.3`,
  publication: `${ARC}.2.4`,
  inEffect: `${ARC}.2.5`,
  notHeld: `${ARC}.2.6`,
  tally: `${ARC}.2.7`,
  health: `${ARC}.2.8`,
  feed: `${ARC}.2.9`,
  moveToFeed: `${ARC}.2.10`,
  heartbeat: `${ARC}.2.11`,
  why: `${ARC}.2.12`,
  reasons: `${ARC}.2.13`,
} as const;

/** An extension of a store's certificate: the fingerprint of the apex key that the store was made with. */
export const FIRST_APEX = `${ARC}.4.1`;

/** A content type that no message has. An anchor that is granted it by name may sign heartbeats. */
export const HEARTBEAT_CONTENT = `${ARC}.3.1`;

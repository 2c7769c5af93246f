// The public types name no type of Node's, so that they check without @types/node.

/** DER or PEM, or a `crypto.X509Certificate`. */
export type CertificateInput = Uint8Array | string | { readonly raw: Uint8Array };

/** A SubjectPublicKeyInfo in DER or PEM, or a public `crypto.KeyObject`. */
export type PublicKeyInput =
  Uint8Array | string | { export(options: { type: 'spki'; format: 'der' }): Uint8Array };

/** RFC 5914 §2.5. */
export type PolicyFlagName = 'inhibitPolicyMapping' | 'requireExplicitPolicy' | 'inhibitAnyPolicy';

// Where Debian keeps a machine's roots, and where we keep what `system enable` has changed.

export const CERTS = '/etc/ssl/certs';
export const BUNDLE = `${CERTS}/ca-certificates.crt`;
export const CACERTS = `${CERTS}/java/cacerts`;
export const JVMS = '/usr/lib/jvm';
/** Root's, and readable by the daemon. */
export const SYSTEM_FOLDER = '/var/lib/tamp-hsm-system';
export const SETTINGS_FILE = `${SYSTEM_FOLDER}/settings.json`;
/** What was there before, under its own path. */
export const SAVED = `${SYSTEM_FOLDER}/saved`;

/** Undefined if the text is no http or https URL. */
export function httpUrlOf(text: string): URL | undefined {
  const url = URL.canParse(text) ? new URL(text) : undefined;
  if (url?.protocol !== 'http:' && url?.protocol !== 'https:') return undefined;
  // As for curl, a % that starts no escape stands for itself. Node would throw when it decodes the login.
  for (const part of ['username', 'password'] as const)
    url[part] = url[part].replace(/%(?![\da-f]{2})/gi, '%25');
  return url;
}

/** Without its query, which in a presigned URL is a secret. */
export function shown({ origin, pathname }: URL): string {
  return origin + pathname;
}

/** What a server is asked for: the URL without its login and its fragment. */
export function addressOf(url: URL): string {
  return shown(url) + url.search;
}

/** Without the brackets of an IPv6 address. */
export function hostOf({ hostname }: Pick<URL, 'hostname'>): string {
  return hostname.replace(/^\[|\]$/g, '');
}

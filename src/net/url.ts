/** Undefined if the text is no http or https URL. */
export function httpUrlOf(text: string): URL | undefined {
  const url = URL.canParse(text) ? new URL(text) : undefined;
  return url?.protocol === 'http:' || url?.protocol === 'https:' ? url : undefined;
}

/** Without its query, which in a presigned URL is a secret. */
export function shown({ origin, pathname }: URL): string {
  return origin + pathname;
}

// Fetches JSON from the Master that served the page, and from no other host.

const TIMEOUT_MS = 8000;

/** Rejects with an Error whose message can be shown. */
export async function request<T>(path: string, query: Record<string, string>): Promise<T> {
  // Relative, for proxies that add a prefix; and without the password that the page's URL may have,
  // which fetch refuses.
  const url = new URL(`api/${path}`, location.origin + location.pathname);
  url.search = new URLSearchParams(query).toString();
  const response = await fetch(url, { signal: AbortSignal.timeout(TIMEOUT_MS) }).catch(() => {
    throw new Error('the Master does not answer');
  });
  if (response.ok) return (await response.json()) as T;
  const refusal = (await response.json().catch(() => ({}))) as { message?: string };
  throw new Error(refusal.message ?? `HTTP status ${response.status}`);
}

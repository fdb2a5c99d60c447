// The token lasts as long as the tab. Where storage is forbidden, it lasts until the page is reloaded.

/** Several daemons can sit behind one proxy, each under its own path. */
const KEY = `sweeper-token ${location.pathname}`;

export function storeToken(token: string | undefined): void {
  try {
    if (token) sessionStorage.setItem(KEY, token);
    else sessionStorage.removeItem(KEY);
  } catch {}
}

export function storedToken(): string | undefined {
  try {
    return sessionStorage.getItem(KEY) ?? undefined;
  } catch {
    return undefined;
  }
}

/** Takes the token out of an address that ends in `#token=...`. A `+` stays one, as base64 has it. */
export function takeTokenFromAddress(): string | undefined {
  const given = /^#token=(.*)/.exec(location.hash)?.[1];
  if (given === undefined) return undefined;
  history.replaceState(null, '', location.pathname + location.search);
  let token = given;
  try {
    token = decodeURIComponent(given);
  } catch {}
  storeToken(token);
  return token;
}

import { Store } from "./store.ts";

/** In the tab's storage, because another program may serve this origin tomorrow. */
const KEY = "weir.token";

export interface Session {
  token?: string;
  /** Why the gateway refused the last token. */
  refusal?: string;
}

export const session = new Store<Session>({ token: sessionStorage.getItem(KEY) ?? undefined });

export function signIn(token: string): void {
  // Anything else cannot go into a header, and would look like a gateway that is down.
  if (!/^[!-~]+$/.test(token)) {
    signOut("a token has no spaces or special characters");
    return;
  }
  sessionStorage.setItem(KEY, token);
  session.set({ token });
}

export function signOut(refusal?: string): void {
  sessionStorage.removeItem(KEY);
  session.set({ refusal });
}

/** Signs in from `#/page?token=…`, and takes the token out of the address bar. */
export function takeTokenFromAddress(): void {
  const [path = "", query] = location.hash.split("?");
  const parameters = new URLSearchParams(query);
  const token = parameters.get("token");
  if (token === null) return;
  parameters.delete("token");
  history.replaceState(null, "", parameters.size > 0 ? `${path}?${parameters}` : path);
  signIn(token);
}

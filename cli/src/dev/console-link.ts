/** Signs a browser in. The token is in the fragment, which browsers send to no server. */
export function consoleLink({ url, token }: { url: string; token: string }, page: string = ""): string {
  return `${url}/#/${page}?token=${token}`;
}

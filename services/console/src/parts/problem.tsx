import { Code, ConnectError } from "@connectrpc/connect";
import type { UseQueryResult } from "@tanstack/react-query";
import type { ReactNode } from "react";
import { Empty } from "./layout.tsx";

const ADVICE: Partial<Record<Code, string>> = {
  [Code.PermissionDenied]: "Sign in with a token of wider scope.",
  [Code.Unavailable]: "Check that the broker and every service are running.",
  [Code.DeadlineExceeded]: "Weir is overloaded, or one of its services is down.",
  [Code.NotFound]: "The name may be wrong, or it has ended and been cleaned up.",
};

export function Problem({ error, stale }: { error: unknown; stale?: boolean }): ReactNode {
  const { code, rawMessage, cause } = ConnectError.from(error);
  // A browser reports every network failure as a TypeError.
  const unreachable = cause instanceof TypeError;
  return (
    <div role="alert" className="callout bad">
      <strong>{unreachable ? "The gateway does not answer." : rawMessage}</strong>
      <p>
        {unreachable ? "Check that Weir is still running." : ADVICE[code]}
        {stale && " This is the last state that was read; the page keeps trying."}
      </p>
    </div>
  );
}

interface LoadedProps<T> {
  query: UseQueryResult<T>;
  children(data: T): ReactNode;
}

/** A failed refresh leaves the last answer on screen, under its error. */
export function Loaded<T>({ query: { data, error }, children }: LoadedProps<T>): ReactNode {
  return (
    <>
      {error && <Problem error={error} stale={data !== undefined} />}
      {data === undefined ? !error && <Empty>Loading…</Empty> : children(data)}
    </>
  );
}

import { type ReactNode, useEffect } from "react";
import { Store, useStore } from "../api/store.ts";

const SHOWN_MS = 10_000;
const latest = new Store<{ text: string } | undefined>(undefined);

/** Confirms an action, whose own row may be gone by then. */
export function announce(text: string): void {
  latest.set({ text });
}

export function Notice(): ReactNode {
  const notice = useStore(latest);
  useEffect(() => {
    const timer = notice && setTimeout(() => latest.set(undefined), SHOWN_MS);
    return () => clearTimeout(timer);
  }, [notice]);
  return <div role="status">{notice && <p className="notice">{notice.text}</p>}</div>;
}

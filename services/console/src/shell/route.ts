import { useSyncExternalStore } from "react";

export interface Route {
  path: string[];
  parameters: URLSearchParams;
}

export function pathTo(...path: string[]): string {
  return `#/${path.map(encodeURIComponent).join("/")}`;
}

export function useRoute(): Route {
  const [path = "", query] = useSyncExternalStore(subscribe, () => location.hash).split("?");
  return {
    path: path.split("/").slice(1).filter(Boolean).map(decode),
    parameters: new URLSearchParams(query),
  };
}

function subscribe(listener: () => void): () => void {
  addEventListener("hashchange", listener);
  return () => removeEventListener("hashchange", listener);
}

function decode(segment: string): string {
  try {
    return decodeURIComponent(segment);
  } catch {
    // A mistyped address then names something that does not exist, and the page says so.
    return segment;
  }
}

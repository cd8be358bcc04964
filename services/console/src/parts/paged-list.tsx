import { keepPreviousData, useQuery } from "@tanstack/react-query";
import { type ReactNode, useState } from "react";
import { fillPage, type Page } from "../api/paging.ts";
import { Card, Empty } from "./layout.tsx";
import { Loaded } from "./problem.tsx";

interface Props<T> {
  title: string;
  /** Everything that `read` depends on. A change returns to the first page. */
  source: string;
  read(page: { token: string; size: number }, search: string, signal: AbortSignal): Promise<Page<T>>;
  /** The text to search in, for a listing that the server does not search. */
  searched?(item: T): (string | undefined)[];
  /** For a listing that gives an item again when it changes between two reads. */
  keyOf?(item: T): string;
  filters?: ReactNode;
  empty: ReactNode;
  children(items: T[]): ReactNode;
}

/** A list that can be searched and paged, and keeps itself up to date. */
export function PagedList<T>(props: Props<T>): ReactNode {
  const { title, source, read, searched, keyOf, filters, empty, children } = props;
  const [typed, setTyped] = useState("");
  const search = typed.trim();
  const view = JSON.stringify([source, search]);
  const [trail, setTrail] = useState<{ view: string; tokens: string[] }>({ view, tokens: [] });
  const tokens = trail.view === view ? trail.tokens : [];
  const token = tokens.at(-1) ?? "";

  const matches = (item: T): boolean =>
    searched?.(item).some((text) => text?.toLowerCase().includes(search.toLowerCase())) ?? true;
  const query = useQuery({
    queryKey: ["list", view, token],
    queryFn: ({ signal }) =>
      fillPage((page) => read(page, search, signal), token, search && searched ? matches : undefined),
    placeholderData: keepPreviousData,
  });
  const next = query.isPlaceholderData ? "" : (query.data?.next ?? "");

  const distinct = (items: T[]): T[] =>
    keyOf ? [...new Map(items.map((item) => [keyOf(item), item])).values()] : items;
  const nothing = (): ReactNode => {
    if (next) return "Nothing in this part of the list. Next looks further.";
    if (tokens.length > 0) return "This is the end of the list.";
    return search ? `Nothing matches “${search}”.` : empty;
  };
  const tools = (
    <>
      {filters}
      <input
        type="search"
        aria-label={`Search ${title.toLowerCase()}`}
        placeholder="Search"
        value={typed}
        onChange={(event) => setTyped(event.target.value)}
      />
    </>
  );
  return (
    <Card title={title} tools={tools}>
      <Loaded query={query}>
        {({ items }) => (items.length > 0 ? children(distinct(items)) : <Empty>{nothing()}</Empty>)}
      </Loaded>
      {(next || tokens.length > 0) && (
        <footer>
          <span className="muted">Page {tokens.length + 1}</span>
          <button
            type="button"
            disabled={tokens.length === 0}
            onClick={() => setTrail({ view, tokens: tokens.slice(0, -1) })}
          >
            Previous
          </button>
          <button
            type="button"
            disabled={!next}
            onClick={() => setTrail({ view, tokens: [...tokens, next] })}
          >
            Next
          </button>
        </footer>
      )}
    </Card>
  );
}

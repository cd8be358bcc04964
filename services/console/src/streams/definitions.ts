import { useQuery } from "@tanstack/react-query";
import type { StreamSummary } from "@weir/proto/weir/v1/stream_catalog";
import { catalog } from "../api/clients.ts";

/** Steps change only with a deploy. */
const REFRESH_MS = 10_000;

/** The registered streams, for choices in forms. Empty while they load, or if the token may not list them. */
export function useStreams(): StreamSummary[] {
  const { data = [] } = useQuery({
    queryKey: ["streams"],
    refetchInterval: REFRESH_MS,
    queryFn: async ({ signal }) => (await catalog.listStreams({ page: { size: 1000 } }, { signal })).streams,
  });
  return data;
}

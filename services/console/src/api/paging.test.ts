import { expect, test } from "vitest";
import { fillPage } from "./paging.ts";

const numbers =
  (total, most = 1000) =>
  async ({ token, size }) => {
    const from = Number(token);
    const to = Math.min(total, from + Math.min(size, most));
    return { items: Array.from({ length: to - from }, (_, n) => from + n), next: to < total ? `${to}` : "" };
  };

test("short pages are joined into a full one", async () => {
  const { items, next } = await fillPage(numbers(60, 7), "");
  expect([items.length, next]).toEqual([25, "25"]);
});

test("a search finds what lies beyond the first page", async () => {
  expect(await fillPage(numbers(500), "", (n) => n === 450)).toEqual({ items: [450], next: "" });
});

test("a search through a long list stops, and says where to go on", async () => {
  expect(await fillPage(numbers(5000), "", () => false)).toEqual({ items: [], next: "1000" });
});

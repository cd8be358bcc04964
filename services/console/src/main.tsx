import { QueryClientProvider } from "@tanstack/react-query";
import { createRoot } from "react-dom/client";
import { queries } from "./api/queries.ts";
import { takeTokenFromAddress } from "./api/session.ts";
import { App } from "./shell/app.tsx";
import { applyTheme, savedTheme } from "./shell/theme.tsx";

takeTokenFromAddress();
// A link pasted into an open console changes only the fragment, and loads nothing.
addEventListener("hashchange", takeTokenFromAddress);
applyTheme(savedTheme());

const root = document.getElementById("root");
if (!root) throw new Error("The page has no #root element.");
createRoot(root).render(
  <QueryClientProvider client={queries}>
    <App />
  </QueryClientProvider>,
);

import { type ReactNode, useState } from "react";

const KEY = "weir.theme";

export function savedTheme(): string {
  return localStorage.getItem(KEY) ?? "system";
}

export function applyTheme(theme: string): void {
  document.documentElement.dataset.theme = theme;
}

export function ThemeChoice(): ReactNode {
  const [theme, setTheme] = useState(savedTheme);
  const choose = (chosen: string): void => {
    localStorage.setItem(KEY, chosen);
    applyTheme(chosen);
    setTheme(chosen);
  };
  return (
    <select aria-label="Theme" value={theme} onChange={(event) => choose(event.target.value)}>
      <option value="system">System theme</option>
      <option value="light">Light</option>
      <option value="dark">Dark</option>
    </select>
  );
}

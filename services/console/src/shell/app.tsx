import { type ReactNode, useEffect, useRef } from "react";
import { AgentList } from "../agents/agent-list.tsx";
import { AgentPage } from "../agents/agent-page.tsx";
import { HookLog } from "../agents/hook-log.tsx";
import { session, signOut } from "../api/session.ts";
import { useStore } from "../api/store.ts";
import { FailuresPage } from "../failures/failures-page.tsx";
import { PageHeader } from "../parts/layout.tsx";
import { StoryRunList } from "../stories/run-list.tsx";
import { StoryRunPage } from "../stories/run-page.tsx";
import { Inbox } from "../streams/inbox.tsx";
import { StreamRunList } from "../streams/run-list.tsx";
import { StreamRunPage } from "../streams/run-page.tsx";
import { Notice } from "./notice.tsx";
import { pathTo, useRoute } from "./route.ts";
import { SignIn } from "./sign-in.tsx";
import { ThemeChoice } from "./theme.tsx";

const SECTIONS = {
  stories: "Story runs",
  streams: "Stream runs",
  inbox: "Inbox",
  agents: "Agents",
  hooks: "Hook log",
  failures: "Failures",
};

export function App(): ReactNode {
  const { token, refusal } = useStore(session);
  return token ? <Frame key={token} /> : <SignIn refusal={refusal} />;
}

function Frame(): ReactNode {
  const [section = "stories", ...names] = useRoute().path;
  const address = pathTo(section, ...names);
  const main = useRef<HTMLElement>(null);
  // As after a page load, the keyboard goes on from the new content.
  useEffect(() => {
    if (address) main.current?.focus({ preventScroll: true });
    scrollTo(0, 0);
  }, [address]);
  useEffect(() => {
    addEventListener("keydown", focusSearch);
    return () => removeEventListener("keydown", focusSearch);
  }, []);

  return (
    <>
      <header className="top">
        <a className="brand" href="#/">
          <img src="console/icon.svg" alt="" width="24" height="24" /> Weir
        </a>
        <nav aria-label="Sections">
          {Object.entries(SECTIONS).map(([name, title]) => (
            <a key={name} href={pathTo(name)} aria-current={name === section ? "page" : undefined}>
              {title}
            </a>
          ))}
        </nav>
        <ThemeChoice />
        <button type="button" onClick={() => signOut()}>
          Sign out
        </button>
      </header>
      <main key={address} ref={main} tabIndex={-1}>
        {pageAt(section, names)}
      </main>
      <Notice />
    </>
  );
}

function pageAt(section: string, [first, second]: string[]): ReactNode {
  switch (section) {
    case "stories":
      return first && second ? <StoryRunPage namespace={first} name={second} /> : <StoryRunList />;
    case "streams":
      return first && second ? <StreamRunPage stream={first} runId={second} /> : <StreamRunList />;
    case "inbox":
      return <Inbox />;
    case "agents":
      return first ? <AgentPage agent={first} /> : <AgentList />;
    case "hooks":
      return (
        <>
          <PageHeader title="Hook log">
            What the lifecycle hooks of agents, Stories and streams did.
          </PageHeader>
          <HookLog title="Executions" />
        </>
      );
    case "failures":
      return <FailuresPage />;
    default:
      return <PageHeader title="No such page">Choose a section above.</PageHeader>;
  }
}

function focusSearch(event: KeyboardEvent): void {
  const typing = event.target instanceof Element && event.target.matches("input, textarea, select");
  if (event.key !== "/" || typing || event.ctrlKey || event.metaKey) return;
  event.preventDefault();
  document.querySelector<HTMLElement>("input[type=search]")?.focus();
}

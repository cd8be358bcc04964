import { type ReactNode, useEffect } from "react";

interface HeaderProps {
  title: string;
  badge?: ReactNode;
  children: ReactNode;
}

export function PageHeader({ title, badge, children }: HeaderProps): ReactNode {
  useEffect(() => {
    document.title = `${title} · Weir`;
  }, [title]);
  return (
    <header className="page-header">
      <div className="line">
        <h1>{title}</h1>
        {badge}
      </div>
      <p className="muted">{children}</p>
    </header>
  );
}

interface CardProps {
  title: string;
  tools?: ReactNode;
  children: ReactNode;
}

export function Card({ title, tools, children }: CardProps): ReactNode {
  return (
    <section className="card" aria-label={title}>
      <header>
        <h2>{title}</h2>
        {tools}
      </header>
      {children}
    </section>
  );
}

export function Empty({ children }: { children: ReactNode }): ReactNode {
  return <p className="empty">{children}</p>;
}

export type Tone = "good" | "busy" | "warn" | "bad" | "plain";

export function Badge({ tone = "plain", children }: { tone?: Tone; children: ReactNode }): ReactNode {
  return <span className={`badge ${tone}`}>{children}</span>;
}

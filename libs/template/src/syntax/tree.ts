export type Literal = null | boolean | number | bigint | string;

/** A field name, or a position in a list. */
export type Key = string | bigint;

/** `at` is an offset into the source. A pipeline is nested calls: `a | f b` is `f b a`. */
export type Expression = { at: number } & (
  | { kind: "literal"; value: Literal }
  | { kind: "dot" }
  | { kind: "variable"; name: string }
  | { kind: "path"; base: Expression; keys: Key[] }
  | { kind: "call"; name: string; args: Expression[] }
  | { kind: "method"; receiver: Expression; name: string; args: Expression[] }
  | { kind: "binding"; names: string[]; declares: boolean; value: Expression }
);

export interface Branch {
  keyword: "if" | "with";
  test: Expression;
  body: Statement[];
}

export type Statement = { at: number } & (
  | { kind: "text"; text: string }
  | { kind: "action"; expression: Expression }
  | { kind: "choice"; branches: Branch[]; otherwise: Statement[] }
  | { kind: "range"; over: Expression; body: Statement[]; otherwise: Statement[] }
  | { kind: "break" | "continue" }
);

export type ExpressionOf<Kind> = Extract<Expression, { kind: Kind }>;
export type StatementOf<Kind> = Extract<Statement, { kind: Kind }>;

export { compileCondition } from "./condition.ts";
export type { Json, JsonObject } from "./json.ts";
export type { CompileOptions, Root, Scope, Template } from "./template.ts";
export { TemplateError } from "./template-error.ts";
export { compileText } from "./text.ts";
export { compileValue, isWrappedTemplate } from "./value-template.ts";

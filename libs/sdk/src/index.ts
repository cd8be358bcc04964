export { Weir, type WeirOptions } from "./weir.ts";
export { WeirError } from "./weir-error.ts";

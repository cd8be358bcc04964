import semver, { type SemVer } from "semver";
import { Struct, type Value } from "../value.ts";
import { type FunctionTable, onText, takes, text } from "./signature.ts";

/** Sprig accepts a leading `v`, and a missing minor or patch number. */
const VERSION = /^v?(\d+)(?:\.(\d+))?(?:\.(\d+))?(-[\w.-]+)?(\+[\w.-]+)?$/;

/** Longer than any real constraint, and short enough that reading one is cheap. */
const LONGEST_CONSTRAINT = 1024;

export const VERSIONS: FunctionTable = {
  semver: onText((written) => new Version(written)),
  semverCompare: takes(2, (constraint, written) => satisfies(parseVersion(text(written)), text(constraint))),
};

class Version extends Struct {
  readonly typeName = "*semver.Version";
  readonly #original: string;
  readonly #parsed: SemVer;

  constructor(written: string) {
    super();
    this.#original = written;
    this.#parsed = parseVersion(written);
  }

  invoke(method: string, args: Value[]): Value | undefined {
    const [other] = args;
    if (args.length === 0) return this.#property(method);
    if (args.length === 1 && other instanceof Version) {
      const order = this.#parsed.compare(other.#parsed);
      if (method === "Compare") return BigInt(order);
      if (method === "LessThan") return order < 0;
      if (method === "GreaterThan") return order > 0;
      if (method === "Equal") return order === 0;
    }
    throw new Error("a version's methods Compare, LessThan, GreaterThan and Equal each take one version");
  }

  #property(name: string): Value | undefined {
    const { major, minor, patch, prerelease, build } = this.#parsed;
    switch (name) {
      case "Major":
        return BigInt(major);
      case "Minor":
        return BigInt(minor);
      case "Patch":
        return BigInt(patch);
      case "Prerelease":
        return prerelease.join(".");
      case "Metadata":
        return build.join(".");
      case "Original":
        return this.#original;
      case "String":
        return this.toString();
      case "IncMajor":
        return new Version(`${major + 1}.0.0`);
      case "IncMinor":
        return new Version(`${major}.${minor + 1}.0`);
      case "IncPatch":
        return new Version(`${major}.${minor}.${prerelease.length > 0 ? patch : patch + 1}`);
      default:
        return undefined;
    }
  }

  toString(): string {
    const { version, build } = this.#parsed;
    return build.length > 0 ? `${version}+${build.join(".")}` : version;
  }

  toJSON(): string {
    return this.toString();
  }
}

function parseVersion(written: string): SemVer {
  const [, major, minor = 0, patch = 0, prerelease = "", build = ""] = VERSION.exec(written) ?? [];
  const parsed = semver.parse(`${Number(major)}.${Number(minor)}.${Number(patch)}${prerelease}${build}`);
  if (!parsed) throw new Error('expected a version such as "1.2.3"');
  return parsed;
}

/** npm's ranges, with what Sprig's add: commas, `!=`, and a prerelease bound that admits every prerelease. */
function satisfies(version: SemVer, constraint: string): boolean {
  if (constraint.length > LONGEST_CONSTRAINT) throw badConstraint();
  const outcomes = constraint.split("||").map((alternative) => {
    const terms = alternative
      .replace(/=([<>])/g, "$1=")
      .replace(/([<>=~^])\s+/g, "$1")
      .match(/[^\s,]+(?:\s+-\s+[^\s,]+)?/g);
    if (!terms) throw badConstraint();
    const includePrerelease = /\d-\w/.test(alternative);
    const held = terms.map((term) => holds(version, term, includePrerelease));
    return held.every(Boolean) && (includePrerelease || version.prerelease.length === 0);
  });
  return outcomes.some(Boolean);
}

function holds(version: SemVer, term: string, includePrerelease: boolean): boolean {
  // npm wants all three numbers before a prerelease, but `>=1.19-0` is common in Go.
  const range = term
    .replace(/^!=/, "")
    .replace(
      /(?<![\d.])(\d+)(\.\d+)?(?=-\w)/,
      (_, major: string, minor: string = ".0") => `${major}${minor}.0`,
    );
  if (range === "" || semver.validRange(range) === null) throw badConstraint();
  return semver.satisfies(version, range, { includePrerelease }) !== term.startsWith("!=");
}

function badConstraint(): Error {
  return new Error('expected a constraint such as ">=1.2.0, <2"');
}

/** A Sandbox's `deny` and `readOnly` rules. They are matched against one name at a time. */
import { wrongType } from "../base/arguments.ts";
import type { IoError } from "../base/errors.ts";
import { type CallContext, leadsOut } from "../os/directory.ts";

/** What a Sandbox may do. */
export interface Policy {
  /** Allows creating, changing and removing. Default: false. */
  write?: boolean;
  /**
   * Names that cannot be read, described, made, linked or moved, and that listings leave out, such as
   * `[".env*", "*.pem"]`. A `*` stands for any characters. A rule holds at any depth, in any letter case
   * or Unicode form, and covers all that is beneath the name.
   */
  deny?: readonly string[];
  /** Names that cannot be made, changed, linked, moved or removed, such as `[".git"]`. */
  readOnly?: readonly string[];
}

interface Rule {
  readonly list: "deny" | "readOnly";
  readonly text: string;
  /** The folded text between its stars. */
  readonly parts: string[];
}

/** HFS+ and ext4 with casefold ignore these in a name, so `.g\u200cit` can be `.git`. */
const IGNORABLE = /\p{Default_Ignorable_Code_Point}/gu;

/**
 * Gives the same text for any two names that some file system treats as one. It converts to lower case
 * and then to upper case, because either alone would miss ẞ or ς.
 */
function folded(name: string): string {
  if (/^[ -~]*$/.test(name)) return name.toUpperCase();
  return name.replace(IGNORABLE, "").normalize("NFKD").toLowerCase().toUpperCase().normalize(
    "NFKD",
  );
}

/** Windows and FAT drop the dots and the spaces that end a name. */
function withoutFinalDots(name: string): string {
  let end = name.length;
  while (name[end - 1] === "." || name[end - 1] === " ") end--;
  return name.slice(0, end);
}

/**
 * Matches a name against a rule's parts. A regular expression could backtrack for very long on a hostile
 * name.
 */
function matches(parts: string[], name: string): boolean {
  if (parts.length === 1) return name === parts[0];
  if (!name.startsWith(parts[0])) return false;
  let at = parts[0].length;
  for (const part of parts.slice(1, -1)) {
    if ((at = name.indexOf(part, at)) < 0) return false;
    at += part.length;
  }
  return name.length - at >= parts.at(-1)!.length && name.endsWith(parts.at(-1)!);
}

function checkRules(list: Rule["list"], texts: unknown): Rule[] {
  if (texts === undefined) return [];
  if (!Array.isArray(texts)) throw wrongType(list, "an array of names", texts);
  return Array.from(texts, (text) => {
    if (typeof text !== "string" || /^\.{0,2}$|[/\\\0]/.test(text)) {
      throw wrongType(`each rule of ${list}`, "one name, with no separator", text);
    }
    return { list, text, parts: (withoutFinalDots(text) || text).split("*").map(folded) };
  });
}

export class Rules {
  readonly #rules: Rule[];

  /** It throws if the policy is not well formed. */
  constructor(policy: Policy, inherited?: Rules) {
    const own = [...checkRules("deny", policy.deny), ...checkRules("readOnly", policy.readOnly)];
    this.#rules = inherited ? [...inherited.#rules, ...own] : own;
  }

  get any(): boolean {
    return this.#rules.length > 0;
  }

  /** The error for using a name, or null if no rule is against that. */
  refusal(name: string, write: boolean, context: CallContext): IoError | null {
    if (this.#rules.length === 0 || name === "." || name === "..") return null;
    const whole = folded(name);
    const bare = withoutFinalDots(whole);
    const rule = this.#rules.find(({ list, parts }) =>
      (write || list === "deny") && (matches(parts, whole) || matches(parts, bare))
    );
    return rule
      ? leadsOut(context, `the sandbox's ${rule.list} rule ${JSON.stringify(rule.text)} covers it`)
      : null;
  }
}

/**
 * Whether a name has the form of the 8.3 alias that NTFS and FAT make for a longer one, such as `ENV~1`.
 * Samba and Wine put letters after the tilde.
 */
export function mayBeShortName(name: string): boolean {
  return /^(?=[^.]*~)[^.]{1,8}(?:\.[^.]{0,3})?$/.test(withoutFinalDots(name));
}

/** Helpers for searching text with regular expressions. */
const COMMENT_LINE = /^\s*(?:\/\/|\/?\*).*/gm;

/** Empties the lines that start like a comment. This is a quick guess, for text that is not worth parsing. */
export function withoutCommentLines(source: string): string {
  return source.replace(COMMENT_LINE, '');
}

/** Makes `text` match only itself in a regular expression. */
export function escapeRegExp(text: string): string {
  return text.replace(/[\\^$.*+?()[\]{}|]/g, '\\$&');
}

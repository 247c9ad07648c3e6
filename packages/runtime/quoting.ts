// Quotes keys and names for messages, logs and terminals.

/** Quotes a key or a name so that no terminal or log reads any of it as a command. */
export function quoteKey(text: string | Buffer): string {
  return JSON.stringify(text.toString()).replace(/[\p{Cc}\p{Cf}\p{Zl}\p{Zp}]/gu, (character) =>
    character
      .split('')
      .map((unit) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, '0')}`)
      .join(''),
  );
}

/** A name as it is, or whole and quoted where it could be mistaken for another. */
export function showName(name: string): string {
  const quoted = quoteKey(name);
  return quoted === `"${name.trim()}"` && name !== '' ? name : quoted;
}

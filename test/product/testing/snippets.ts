// The code blocks of the manual, so that what users copy is what is tested.

import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { ROOT } from '../../testing/child';

export interface Snippet {
  /** The nearest heading above it. */
  heading: string;
  language: string;
  code: string;
}

/** In the order of the page, whose path is from the root of the checkout. */
export function snippetsOf(page: string): Snippet[] {
  const text = readFileSync(join(ROOT, page), 'utf8');
  const snippets: Snippet[] = [];
  let heading = '';
  for (const [, title, language, code] of text.matchAll(/^#+ (.*)$|^```(\w*)\n([^]*?)^```$/gm)) {
    if (title) heading = title;
    else snippets.push({ heading, language, code });
  }
  return snippets;
}

/** The one block under that heading. */
export function snippetUnder(page: string, heading: string): Snippet {
  const found = snippetsOf(page).filter((snippet) => snippet.heading === heading);
  if (found.length !== 1) throw new Error(`${page} has ${found.length} blocks under "${heading}"`);
  return found[0];
}

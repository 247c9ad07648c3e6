// The paths to and from a provider, by the names that status, the dashboard and the metrics use.

export const PATHS = ['clients', 'providers', 'master', 'disk', 'backing', 'queue'] as const;

export type Path = (typeof PATHS)[number];

/** The cause that a member reports for a path that works, but too slowly. */
export const VERY_SLOW = 'transfers are very slow';

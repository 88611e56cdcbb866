/** The line with which a child script imports from a file, given relative to this folder. */
export const importing = (names: string, path: string) =>
  `import { ${names} } from ${JSON.stringify(new URL(path, import.meta.url).href)};`;

export const TOUR = importing("tour, tourFiles, tourStreams", "tour.ts");
export const FORK_FILTER = importing("killOnFork", "fork_filter.ts");

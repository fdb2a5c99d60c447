const escapeChar = (char: string) => `%${char.charCodeAt(0).toString(16).toUpperCase().padStart(2, '0')}`;

/** Spells as %XX what FAT, exFAT, NTFS and SMB refuse in a path: some signs, and a last dot or space. */
export const portableName = (name: string): string =>
  name.replace(/["*:<>?\\|\p{Cc}]|[. ](?=\/|$)/gu, escapeChar);

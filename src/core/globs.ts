import picomatch from 'picomatch';
import { baseOf, toGlobSafe } from './names';

export type Matcher = (name: string) => boolean;

function compile(glob: string): Matcher {
  const pattern = picomatch.makeRe(glob, { nocase: true, dot: true });
  return glob.includes('/') ? (name) => pattern.test(name) : (name) => pattern.test(baseOf(name));
}

/** Any letter case. A glob without `/` matches the base name; one that starts with `!` excludes. */
export function matcher(globs: readonly string[]): Matcher {
  const excludes = (glob: string) => /^![^(]/.test(glob);
  const wanted = globs.filter((glob) => !excludes(glob)).map(compile);
  const unwanted = globs.filter(excludes).map((glob) => compile(glob.slice(1)));
  return (raw) => {
    const name = toGlobSafe(raw);
    return (!wanted.length || wanted.some((test) => test(name))) && !unwanted.some((test) => test(name));
  };
}

// Text from outside. It is never markup, it cannot turn its neighbours round, and nothing in it is unseen.
import { useMemo, useRef } from 'preact/hooks';
import type { Problem } from '../../core/errors';

/** Joiners and variation selectors are part of emoji and of several scripts, but have no place after ASCII. */
const UNSEEN =
  /((?!\u200c|\u200d|\p{VS})[\p{Cc}\p{Cs}\p{Zl}\p{Zp}\p{DI}]|(?<!\P{ASCII})(?:\u200c|\u200d|\p{VS}))/u;

export function isSelected(node: Node | null): boolean {
  const selection = getSelection();
  return !!node && !!selection && !selection.isCollapsed && selection.containsNode(node, true);
}

function reveal(text: string, isBlock: boolean) {
  return (isBlock ? text.replaceAll('\r\n', '\n') : text).split(UNSEEN).map((part, index) => {
    if (index % 2 === 0 || (isBlock && '\n\t'.includes(part))) return part;
    const code = (part.codePointAt(0) ?? 0).toString(16).toUpperCase().padStart(4, '0');
    return <span class="unseen">{`U+${code}`}</span>;
  });
}

/** A `block` keeps its line ends and tabs. Text that is selected stays as it is, so that it can be copied. */
export function Text({ children, block = false }: { children: string; block?: boolean }) {
  const element = useRef<HTMLElement>(null);
  const shown = useRef(children);
  if (shown.current !== children && !isSelected(element.current)) shown.current = children;
  const text = shown.current;
  const parts = useMemo(() => reveal(text, block), [text, block]);
  return (
    <bdi dir="ltr" ref={element}>
      {parts}
    </bdi>
  );
}

/** Sets the commands that a hint names as code. */
export function Hint({ children }: { children: string }) {
  const parts = children.split(/`(sweeper [^`]+)`/).map((part) => <Text>{part}</Text>);
  return <span class="hint">{parts.map((part, index) => (index % 2 ? <code>{part}</code> : part))}</span>;
}

export function Trouble({ problem }: { problem: Problem }) {
  return (
    <p class="trouble" role="alert">
      <Text>{`${problem.message}. `}</Text>
      <Hint>{problem.hint}</Hint>
    </p>
  );
}

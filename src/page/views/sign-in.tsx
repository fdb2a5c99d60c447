import { useLayoutEffect, useRef } from 'preact/hooks';

export function SignIn({ wasRefused, setToken }: { wasRefused: boolean; setToken(token?: string): void }) {
  const input = useRef<HTMLInputElement>(null);
  useLayoutEffect(() => {
    document.title = 'sweeper';
    input.current?.focus();
  }, []);
  const submit = (event: Event) => {
    event.preventDefault();
    setToken(input.current?.value.trim());
  };
  return (
    <main class="card sign-in">
      <h1>Enter the token</h1>
      <p class="note">
        It is in the daemon's <code>tokenFile</code> or <code>SWEEPER_TOKEN</code>. This tab keeps it until
        you close it.
      </p>
      <form onSubmit={submit}>
        <input ref={input} type="password" aria-label="Token" autocomplete="off" required />
        <button type="submit">Open</button>
      </form>
      {wasRefused && (
        <p class="trouble" role="alert">
          The daemon does not accept that token.
        </p>
      )}
    </main>
  );
}

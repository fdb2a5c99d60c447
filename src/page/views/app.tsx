// The frame: the token, the overview that everything else follows, and whether it is fresh.
import { useContext, useEffect, useLayoutEffect, useState } from 'preact/hooks';
import { Api, ApiContext } from '../api';
import { revisionOf } from '../figures';
import { usePoll } from '../poll';
import { storedToken, storeToken, takeTokenFromAddress } from '../token';
import type { Overview, SiteOverview } from '../types';
import { Chart } from './chart';
import { Feeds } from './feeds';
import { Runs } from './runs';
import { Search } from './search';
import { Send } from './send';
import { SignIn } from './sign-in';
import { Stuck } from './stuck';
import { Verdict } from './verdict';

const EVERY_MS = 2000;
const PATIENCE_S = 8;

/** Draws the page each second, for the ages on it. Counts the seconds in view since `at` last changed. */
function useSecondsSince(at: number | undefined): number {
  const [count, setCount] = useState({ at, seconds: 0 });
  useEffect(() => {
    let seconds = 0;
    const timer = setInterval(() => document.hidden || setCount({ at, seconds: ++seconds }), 1000);
    return () => clearInterval(timer);
  }, [at]);
  return count.at === at ? count.seconds : 0;
}

function Sections({ sites }: { sites: SiteOverview[] }) {
  const [picked, pick] = useState<string>();
  const feed = sites.some((site) => site.feed === picked) ? picked : undefined;
  const chosen = feed ? sites.filter((site) => site.feed === feed) : sites;
  const scope = { feed, revision: revisionOf(chosen) };
  return (
    <div class="columns">
      <div>
        {sites[0]?.feed && <Feeds sites={sites} feed={feed} pick={pick} />}
        <Chart {...scope} />
        <Stuck key={feed} feed={feed} sites={chosen} />
      </div>
      <div>
        <Search {...scope} />
        <Send feed={feed} sites={sites} />
        <Runs key={feed} {...scope} />
      </div>
    </div>
  );
}

function Screen({ setToken }: { setToken(token?: string): void }) {
  const { token } = useContext(ApiContext);
  const { data, at, error } = usePoll<Overview>('page/overview', { everyMs: EVERY_MS });
  const isLate = useSecondsSince(at) >= PATIENCE_S;
  const isLocked = error?.status === 401;
  useEffect(() => {
    if (isLocked) storeToken(undefined);
  }, [isLocked]);
  const slowness = { message: 'The daemon is slow to answer', hint: 'It may be busy, stopped or cut off.' };
  // The first answer waits for a count of the backlog, however long that takes.
  const silence = error ?? (isLate && data ? slowness : undefined);

  return (
    <>
      <header class="top">
        <img src="icon.svg" alt="" width="24" height="24" />
        <strong>sweeper</strong>
        <span class="version">{data?.version}</span>
        {data && !silence && <span class="live">Live</span>}
        {token && !isLocked && (
          <button type="button" class="link" onClick={() => setToken()}>
            Forget token
          </button>
        )}
      </header>
      {isLocked ? (
        <SignIn wasRefused={!!token} setToken={setToken} />
      ) : (
        <main class={silence && 'stale'}>
          <Verdict sites={data?.sites} at={at} silence={silence} />
          {data && <Sections sites={data.sites} />}
        </main>
      )}
    </>
  );
}

export function App() {
  const [{ api, tries }, setSession] = useState(() => ({
    api: new Api(takeTokenFromAddress() ?? storedToken()),
    tries: 0,
  }));
  const setToken = (token?: string) => {
    storeToken(token);
    setSession({ api: new Api(token), tries: tries + 1 });
  };
  // `useEffect` waits for a paint, and a token that came meanwhile would be missed.
  useLayoutEffect(() => {
    const onChange = () => {
      const token = takeTokenFromAddress();
      if (token) setToken(token);
    };
    addEventListener('hashchange', onChange);
    return () => removeEventListener('hashchange', onChange);
  });
  // The key drops all that an earlier token opened.
  return (
    <ApiContext.Provider value={api}>
      <Screen key={tries} setToken={setToken} />
    </ApiContext.Provider>
  );
}

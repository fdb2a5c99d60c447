import { render } from 'preact';
import { App } from './views/app';

// Left to itself, a browser leaves the page to show a file that is dropped on it.
for (const type of ['dragover', 'drop'] as const) {
  addEventListener(type, (event) => {
    if (event.dataTransfer?.types.includes('Files')) event.preventDefault();
  });
}

render(<App />, document.getElementById('page') as HTMLElement);

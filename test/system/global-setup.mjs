import { startBroker } from '../support/rabbit.mjs';
import { buildShim } from '../support/tools.mjs';
import { requireSystem } from './requirements.mjs';

export default async function setup(project) {
  requireSystem();
  buildShim();
  const broker = await startBroker();
  project.provide('broker', { url: broker.url, port: broker.port });
  return () => broker.destroy();
}

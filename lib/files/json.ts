// lib/json is a fifth of the code, and a program that only locks never needs it. So it is loaded at
// its first use, from a bundle of its own: see scripts/compile.js.
/* eslint-disable @typescript-eslint/no-require-imports */
import type * as Json from '../json';
import { preloadForRoot } from '../root';

let loaded: typeof Json | undefined;

export const json = (): typeof Json => (loaded ??= require('../json') as typeof Json);

preloadForRoot(() => json().loadScanner());

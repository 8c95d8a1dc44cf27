import * as Json from '../json';

export const json = (): typeof Json => Json;

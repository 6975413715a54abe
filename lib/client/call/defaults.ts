// What a request is made of. From the weakest to the strongest: our defaults, the client's options,
// the URL's credentials, the helper's preset, and the request's own options.

import { invalidArgument } from '../../../parser/errors.js';
import { checkMethod } from '../../../parser/http/serialize.js';
import type { ClientOptions, RequestOptions } from '../options.js';
import { type Body, bodyOf, jsonBody } from './body.js';
import {
  DEFAULT_FIELDS,
  type Field,
  FieldSet,
  field,
  layerFields,
  ORIGIN_BOUND,
} from './fields.js';
import { checkerFor, checkPlacement, type OptionCheck } from './option-names.js';
import { DEFAULT_SETTINGS, layerSettings, type Settings } from './settings.js';
import { type Locator, type Place, withTarget } from './url.js';

/** What a helper brings to a request. */
export interface Preset {
  method?: string;
  fields?: readonly Field[];
  /** In place of the `body` and `json` options. */
  body?(encoding: RequestOptions['bodyEncoding']): Body | undefined;
  upgrades?: boolean;
  isStreamed?: boolean;
  settings?: Partial<Settings>;
  /** For a helper that has options of its own. */
  checkOptions?: OptionCheck;
}

/** The defaults that `bare` chooses between. */
interface Base {
  readonly settings: Settings;
  readonly fields: FieldSet;
  readonly contentType?: string;
}

export const NO_OPTIONS: RequestOptions = {};
const USUAL: Base = { settings: DEFAULT_SETTINGS, fields: DEFAULT_FIELDS };

const checkClientOptions = checkerFor('new HttpClient');
const checkRequestOptions = checkerFor('A request');

function layered({ settings, fields }: Base, options: ClientOptions): Base {
  return {
    settings: layerSettings(settings, options),
    fields: layerFields(fields, options),
    contentType: options.contentType,
  };
}

function stripped({ settings }: Base): Base {
  return {
    settings: { ...settings, isBare: true, followRedirects: false, decompress: false },
    fields: new FieldSet([]),
  };
}

/** One client's defaults. Each method gives a part of a request, or throws INVALID_ARGUMENT. */
export class Defaults {
  readonly #options: ClientOptions;
  readonly #usual: Base;
  readonly #bare: Base;

  constructor(
    options: ClientOptions,
    private readonly locator: Locator,
  ) {
    checkClientOptions(options);
    // Spread leaves out what is inherited.
    const { method, target, body, json, bodyEncoding, bare } = options;
    this.#options = { ...options, method, target, body, json, bodyEncoding, bare };
    this.#usual = layered(USUAL, options);
    // `bare` drops the defaults beneath it, not the options that were given beside it.
    this.#bare = bare ? layered(stripped(USUAL), options) : stripped(this.#usual);
  }

  check(
    options: RequestOptions & ClientOptions,
    { checkOptions = checkRequestOptions }: Preset,
  ): void {
    checkOptions(options);
    checkPlacement(options, this.#options);
  }

  settings(options: RequestOptions): Settings {
    const { settings } = this.#base(options);
    return options === NO_OPTIONS ? settings : layerSettings(settings, options);
  }

  place(url: string | URL, options: RequestOptions): Place {
    const place = this.locator.locate(url);
    const target = options.target ?? this.#options.target;
    return target === undefined ? place : withTarget(place, target);
  }

  method(options: RequestOptions, preset: Preset, body: Body | undefined): string {
    const chosen = options.method ?? preset.method ?? this.#options.method;
    return chosen === undefined ? (body ? 'POST' : 'GET') : checkMethod(chosen);
  }

  body(options: RequestOptions, preset: Preset): Body | undefined {
    const encoding = options.bodyEncoding ?? this.#options.bodyEncoding;
    if (preset.body) return preset.body(encoding);
    const { body, json } =
      isGiven(options.body) || options.json !== undefined ? options : this.#options;
    if (json === undefined) return isGiven(body) ? bodyOf(body, encoding) : undefined;
    if (isGiven(body)) throw invalidArgument('Give body or json, not both');
    return jsonBody(json);
  }

  fields(options: RequestOptions, preset: Preset, place: Place, body: Body | undefined): FieldSet {
    const base = this.#base(options);
    let { fields } = base;
    const home = this.locator.base?.origin;
    if (home && home !== place.origin && home.href !== place.origin.href) {
      fields = fields.without(ORIGIN_BOUND);
    }
    if (place.authorization) fields = fields.with([field('Authorization', place.authorization)]);
    // An upgrade cannot do without its field.
    if (preset.fields && (base !== this.#bare || preset.upgrades)) {
      fields = fields.withPreset(preset.fields);
    }
    if (body) {
      const isTyped = body.type !== undefined || fields.get('content-type') !== undefined;
      const type = options.contentType ?? (isTyped ? undefined : base.contentType);
      if (type !== undefined) fields = fields.with([field('Content-Type', type)]);
    }
    return options === NO_OPTIONS ? fields : layerFields(fields, options);
  }

  #base(options: RequestOptions): Base {
    return (options.bare ?? this.#options.bare) ? this.#bare : this.#usual;
  }
}

function isGiven<T>(value: T): value is NonNullable<T> {
  return value !== undefined && value !== null;
}

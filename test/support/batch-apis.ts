// Imitations of APIs that take batches. Each answers the value `v` with `is v`, and treats "bad" in its own way.
const is = (value) => `is ${value}`;
const good = (value) => value !== 'bad';
const wholeCall = (status, valuesOf, answer) => (request) => {
  const values = valuesOf(request);
  return values.every(good) ? [200, answer(values)] : [status, { error: { message: 'an item is not allowed' } }];
};

/** Refuses "v2" the first time that it is asked for. */
const refusesOnce = (value, { seen }) => value === 'v2' && !seen.has(value) && Boolean(seen.add(value));

export const BATCH_APIS = {
  'OpenAI embeddings': {
    flags: '--batch 4 --select data --column a=embedding.0',
    body: '{"model":"m","input":["{v}"]}',
    answer: wholeCall(
      400,
      ({ json }) => json.input,
      (values) => ({ data: values.map((value, index) => ({ index, embedding: [is(value)] })).reverse(), model: 'm' }),
    ),
  },
  'Cohere embed': {
    flags: '--batch 4 --select embeddings.float --column a=0',
    body: '{"texts":["{v}"]}',
    answer: wholeCall(
      400,
      ({ json }) => json.texts,
      (texts) => ({ texts, embeddings: { float: texts.map((text) => [is(text), 0.5]) } }),
    ),
  },
  'Gemini batchEmbedContents': {
    flags: '--batch 4 --select embeddings --column a=values.0',
    body: '{"requests":[{"model":"m","content":{"parts":[{"text":"{v}"}]}}]}',
    answer: wholeCall(
      400,
      ({ json }) => json.requests.map(({ content }) => content.parts.map(({ text }) => text).join(' ')),
      (values) => ({ embeddings: values.map((value) => ({ values: [is(value)] })) }),
    ),
  },
  'Google Translate': {
    flags: '--batch 4,join=&q= --select data.translations --column a=translatedText',
    query: '?target=de&q={v}',
    answer: wholeCall(
      400,
      ({ query }) => query.getAll('q'),
      (values) => ({ data: { translations: values.map((value) => ({ translatedText: is(value) })) } }),
    ),
  },
  DeepL: {
    flags: '--batch 4 --select translations --column a=text',
    body: '{"text":["{v}"],"target_lang":"DE"}',
    answer: wholeCall(
      400,
      ({ json }) => json.text,
      (values) => ({ translations: values.map((value) => ({ text: is(value) })) }),
    ),
  },
  YouTube: {
    flags: '--batch 4,key=id --select items --column a=snippet.title',
    query: '?id={v}',
    answer: ({ query }) => [
      200,
      {
        items: query
          .get('id')
          .split(',')
          .filter(good)
          .map((id) => ({ id, snippet: { title: is(id) } })),
      },
    ],
  },
  'Semantic Scholar': {
    flags: '--batch 4 --select . --column a=title',
    query: '?fields=title',
    body: '{"ids":["{v}"]}',
    answer: ({ json }) => [200, json.ids.map((id) => (good(id) ? { paperId: btoa(id), title: is(id) } : null))],
  },
  OpenAlex: {
    flags: '--batch 4,key=doi,join=| --select results --column a=title',
    query: '?per-page=100&filter=doi:{v}',
    answer: ({ query }) => {
      const dois = query.get('filter').slice('doi:'.length).split('|').filter(good).reverse();
      return [200, { results: dois.map((doi) => ({ doi: `https://doi.org/${doi.toLowerCase()}`, title: is(doi) })) }];
    },
  },
  'NCBI esummary': {
    flags: '--batch 4 --select result --expect !error --retries 0 --column a=title',
    query: '?id={v}',
    answer: ({ query }) => {
      const uids = query.get('id').split(',').reverse();
      const entries = uids.map((uid) => [uid, good(uid) ? { uid, title: is(uid) } : { uid, error: 'no summary' }]);
      return [200, { result: { uids, ...Object.fromEntries(entries) } }];
    },
  },
  'ip-api': {
    flags: '--batch 4 --select . --expect status=success --column a=city',
    body: '["{v}"]',
    answer: ({ json }) => [
      200,
      json.map((query) => (good(query) ? { status: 'success', query, city: is(query) } : { status: 'fail', query })),
    ],
  },
  'postcodes.io': {
    flags: '--batch 4,key=query --select result.*.result --column a=region',
    body: '{"postcodes":["{v}"]}',
    answer: ({ json }) => [
      200,
      {
        result: json.postcodes
          .map((query) => ({ query, result: good(query) ? { region: is(query) } : null }))
          .reverse(),
      },
    ],
  },
  'Microsoft Graph': {
    flags: '--batch 4,key=id:# --select responses --expect status=200 --column a=body.name',
    body: '{"requests":[{"id":"{#}","method":"GET","url":"/users/{v}"}]}',
    answer: (request) => {
      const responses = request.json.requests.map(({ id, url }) => {
        const name = url.slice('/users/'.length);
        if (refusesOnce(name, request))
          return { id, status: 429, headers: { 'Retry-After': '0' }, body: { error: { code: 'TooManyRequests' } } };
        return good(name) ? { id, status: 200, body: { name: is(name) } } : { id, status: 404, body: { error: {} } };
      });
      return [200, { responses: responses.reverse() }];
    },
  },
  Airtable: {
    flags: '--batch 4 --select records --column a=id',
    body: '{"records":[{"fields":{"Name":"{v}"}}]}',
    answer: wholeCall(
      422,
      ({ json }) => json.records.map(({ fields }) => fields.Name),
      (names) => ({ records: names.map((Name) => ({ id: is(Name), fields: { Name } })) }),
    ),
  },
  HubSpot: {
    flags: '--batch 4,key=id --select results --column a=properties.email',
    body: '{"properties":["email"],"inputs":[{"id":"{v}"}]}',
    answer: ({ json }) => {
      const ids = json.inputs.map(({ id }) => id);
      const results = ids
        .filter(good)
        .map((id) => ({ id, properties: { email: is(id) } }))
        .reverse();
      const errors = [{ status: 'error', message: 'not found', context: { ids: ['bad'] } }];
      return ids.every(good) ? [200, { results }] : [207, { status: 'COMPLETE', results, errors }];
    },
  },
  Elasticsearch: {
    flags: '--batch 4 -H content-type:application/x-ndjson --select items.*.index --expect !error --column a=_id',
    body: '{"index":{"_index":"i"}}\n{"v":"{v}"}',
    answer: (request) => {
      const documents = request.text.match(/.*\n.*\n/g).map((pair) => JSON.parse(pair.split('\n')[1]));
      const items = documents.map(({ v }) => {
        if (refusesOnce(v, request))
          return { index: { status: 429, error: { type: 'es_rejected_execution_exception' } } };
        return { index: good(v) ? { status: 201, _id: is(v) } : { status: 400, error: { type: 'mapper_parsing' } } };
      });
      return [200, { errors: items.some(({ index }) => index.error), items }];
    },
  },
  'JSON-RPC': {
    flags: '--batch 4,key=id --select . --expect !error --column a=result',
    body: '[{"jsonrpc":"2.0","id":{#},"method":"m","params":["{v}"]}]',
    answer: ({ json }) => [
      200,
      json
        .map(({ id, params: [v] }) => ({
          jsonrpc: '2.0',
          id,
          ...(good(v) ? { result: is(v) } : { error: { code: -32_602 } }),
        }))
        .reverse(),
    ],
  },
};

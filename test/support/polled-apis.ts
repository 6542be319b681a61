// Imitations of APIs that are submitted to and then polled. Each function returns [status, body, headers]. `poll` gets
// "pending", then "done" or "failed". The result of the job N is {"a":"result N"}, or has that under `select`.
const result = (id) => ({ a: `result ${id}` });
const REASON = { message: 'no good' };
const words = (pending, done, failed) => (state) => ({ pending, done, failed })[state];

export const POLLED_APIS = {
  'Azure, with a monitor': {
    flags: '--until status=succeeded --follow {header:location}',
    submit: (id, url) => [202, '', { 'operation-location': `${url}/poll/${id}`, location: `${url}/result/${id}` }],
    poll: (_, state) => [
      200,
      { status: words('NotStarted', 'Succeeded', 'Canceled')(state), error: state === 'failed' ? REASON : null },
    ],
  },
  'Azure PUT': {
    flags: '-X PUT --until properties.provisioningState=succeeded',
    pollPath: '/submit/',
    submit: () => [201, { properties: { provisioningState: 'Creating' } }],
    poll: (id, state) => [
      200,
      {
        ...result(id),
        properties: {
          provisioningState: words('Updating', 'Succeeded', 'Failed')(state),
          error: state === 'failed' && REASON,
        },
      },
    ],
  },
  'a plain 202 that ends with a 303': {
    flags: '--until job:status=200',
    submit: (id) => [202, '', { location: `../poll/${id}` }],
    poll: (id, state) => words([202, ''], [303, '', { location: `/result/${id}` }], [422, REASON])(state),
  },
  'Google operations': {
    flags: '--poll /{+name} --until done --expect !error --retries 0',
    select: 'response',
    submit: (id) => [200, { name: `poll/${id}` }],
    poll: (id, state) => [200, words({}, { done: true, response: result(id) }, { done: true, error: REASON })(state)],
  },
  Replicate: {
    flags: '--poll {urls.get} --until status=succeeded',
    select: 'output',
    submit: (id, url) => [201, { status: 'starting', urls: { get: `${url}/poll/${id}` } }],
    poll: (id, state) => [
      200,
      {
        status: words('processing', 'succeeded', 'failed')(state),
        output: state === 'done' ? result(id) : { a: 'res' },
        error: state === 'failed' ? 'no good' : null,
      },
    ],
  },
  AssemblyAI: {
    flags: '--poll /poll/{id} --until status=completed',
    submit: (id) => [200, { id, status: 'queued' }],
    poll: (id, state) => [
      200,
      words(
        { status: 'processing' },
        { status: 'completed', ...result(id) },
        { status: 'error', error: 'no good' },
      )(state),
    ],
  },
  'OpenAI batches': {
    flags: '--poll /poll/{id} --until status=completed --follow /result/{output_file_id}',
    submit: (id) => [200, { id, status: 'validating', output_file_id: null }],
    poll: (id, state) => [
      200,
      {
        status: words('finalizing', 'completed', 'expired')(state),
        output_file_id: state === 'done' ? id : null,
        errors: state === 'failed' ? { data: [REASON] } : null,
      },
    ],
  },
  'Salesforce Bulk 2.0': {
    flags: '--poll /poll/{id} --until state=JobComplete --follow /result/{id}',
    submit: (id) => [200, { id, state: 'UploadComplete' }],
    poll: (_, state) => [200, { state: words('InProgress', 'JobComplete', 'Aborted')(state), errorMessage: 'no good' }],
  },
  urlscan: {
    flags: '--poll {api} --until job:status=200 --accept 404',
    submit: (id, url) => [200, { api: `${url}/poll/${id}`, result: `${url}/page`, a: 'a receipt' }],
    poll: (id, state) => words([404, { status: 404 }], [200, result(id)], [410, REASON])(state),
  },
  VirusTotal: {
    flags: '--poll {data.links.self} --until data.attributes.status=completed',
    select: 'data.attributes',
    submit: (id, url) => [200, { data: { links: { self: `${url}/poll/${id}` } } }],
    poll: (id, state) =>
      state === 'failed'
        ? [400, REASON]
        : [200, { data: { attributes: { status: words('in-progress', 'completed')(state), ...result(id) } } }],
  },
  fal: {
    flags: '--poll {status_url} --until status=completed --follow {response_url}',
    submit: (id, url) => [
      200,
      { status: 'IN_QUEUE', status_url: `${url}/poll/${id}`, response_url: `${url}/result/${id}` },
    ],
    poll: (_, state) => [
      state === 'pending' ? 202 : 200,
      { status: words('IN_PROGRESS', 'COMPLETED', 'COMPLETED')(state) },
    ],
  },
  'GitHub statistics': {
    flags: '-X GET --until job:status=200',
    pollPath: '/submit/',
    poll: (id, state) => words([202, {}], [200, result(id)], [422, REASON])(state),
  },
  'FHIR bulk export': {
    flags: '-X GET --until job:status=200',
    submit: (id, url) => [202, '', { 'content-location': `${url}/poll/${id}` }],
    poll: (id, state) => words([202, '', { 'x-progress': '50%' }], [200, result(id)], [400, REASON])(state),
  },
};

/** A handler for `serve`. The job 2 fails, and each job is pending for two polls. */
export function handlerOf({ submit, poll, pollPath = '/poll/' }) {
  const polls = new Map();
  const answer = ({ method, url: path, headers }) => {
    const id = path.split('/').at(-1);
    if (path.startsWith('/result/')) return id === '2' ? [422, REASON] : [200, result(id)];
    if (method !== 'GET' || !path.startsWith(pollPath)) return submit(id, `http://${headers.host}`);
    polls.set(id, (polls.get(id) ?? 0) + 1);
    return poll(id, polls.get(id) <= 2 ? 'pending' : id === '2' ? 'failed' : 'done');
  };
  return (request, response) => {
    const [status, body, headers] = answer(request);
    response.writeHead(status, headers).end(body && JSON.stringify(body));
  };
}

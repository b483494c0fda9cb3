/* A channel, as its callers see it. */
#include <errno.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>
#include <zmq.h>

#include "bell.h"
#include "pump.h"

/* How often a caller looks at a service that is away, and how often one is started. */
enum { LOOK_MS = 100, START_MS = 1000 };
enum { GOODBYE_MS = 5000, LOCK_AT_EXIT_SECONDS = 1 };

/* The program's signals are for its own threads. */
static int start_pump(struct qrmi_channel *channel) {
  sigset_t all, before;
  sigfillset(&all);
  pthread_sigmask(SIG_SETMASK, &all, &before);
  int error = pthread_create(&channel->pump, NULL, qrmi_pump, channel);
  pthread_sigmask(SIG_SETMASK, &before, NULL);
  return error;
}

static void end_zmq(struct qrmi_channel *channel) {
  while (channel->zmq && zmq_ctx_term(channel->zmq) != 0 && errno == EINTR) continue;
  channel->zmq = NULL;
}

static void discard(struct qrmi_channel *channel) {
  end_zmq(channel);
  while (channel->requests) qrmi_request_remove(channel, channel->requests);
  if (channel->bell >= 0) close(channel->bell);
  pthread_mutex_destroy(&channel->lock);
  free(channel);
}

struct qrmi_channel *qrmi_channel_new(const struct qrmi_channel_options *options, struct qrmi_failure *failure) {
  struct qrmi_channel *channel = malloc(sizeof *channel);
  if (!channel) return qrmi_fail_for_memory(failure), NULL;
  *channel = (struct qrmi_channel){.options = *options, .endpoint = options->endpoint, .bell = -1};
  pthread_mutex_init(&channel->lock, NULL);
  if (qrmi_random_digits(channel->routing_id, QRMI_ROUTING_ID_DIGITS, failure)) {
    bool has_parts = (channel->bell = qrmi_bell_new()) >= 0 && (channel->zmq = zmq_ctx_new());
    int error = has_parts ? start_pump(channel) : errno;
    if (has_parts && !error) return channel;
    qrmi_fail(failure, "internal", "cannot start the client of the service: %s.", zmq_strerror(error));
  }
  discard(channel);
  return NULL;
}

/* One caller's wait. The functions that take one need the channel's lock, and some give it up for a while. */
struct wait {
  struct qrmi_channel *channel;
  struct qrmi_call *call;
  struct qrmi_request *request;
  struct qrmi_failure *failure;
  qrmi_deadline began;
  unsigned long earlier_rebuffs;
};

static bool explain_silence(const struct wait *wait, int64_t waited_ms) {
  const struct qrmi_channel *channel = wait->channel;
  if (channel->rebuff.code[0]) return *wait->failure = channel->rebuff, false;
  const char *advice = "Is `qrun serve` running there?";
  if (channel->is_up || channel->has_shaken_hands) advice = "It took the connection, so it may be overloaded or stuck.";
  else if (channel->was_accepted && channel->endpoint.is_tcp)
    advice = "It has hung, or the endpoint's key is not its own.";
  else if (channel->was_accepted) advice = "It has hung, or is not a QRMI service.";
  return qrmi_fail(wait->failure, "service_unavailable", "no answer from the service at %s in %g s. %s",
                   channel->endpoint.address, (double)((waited_ms + 50) / 100) / 10, advice);
}

static bool start_service(struct wait *wait) {
  struct qrmi_channel *channel = wait->channel;
  if (!channel->options.start || channel->is_starting || qrmi_ms_until(channel->next_start) > 0) return true;
  struct qrmi_endpoint endpoint;
  channel->is_starting = true;
  pthread_mutex_unlock(&channel->lock);
  bool is_started = channel->options.start(channel->options.context, &endpoint, wait->failure);
  pthread_mutex_lock(&channel->lock);
  channel->is_starting = false;
  if (!is_started) return false;
  channel->next_start = qrmi_deadline_in(START_MS);
  channel->endpoint = endpoint;
  channel->is_endpoint_fresh = true;
  qrmi_bell_ring(channel->bell);
  return true;
}

static bool bears_absence(struct wait *wait) {
  const struct qrmi_channel *channel = wait->channel;
  if (channel->is_leaving) return qrmi_fail(wait->failure, "service_unavailable", "the program is ending.");
  /* A program that has been let in before sits out a fault of munge's. */
  if (!channel->was_ever_up && channel->rebuffs > wait->earlier_rebuffs) return explain_silence(wait, 0);
  int64_t patience = channel->was_ever_up ? channel->options.later_patience_ms : channel->options.first_patience_ms;
  qrmi_deadline since = channel->away_since > wait->began ? channel->away_since : wait->began;
  return qrmi_deadline_in(0) - since > patience ? explain_silence(wait, patience) : start_service(wait);
}

static bool await_answer(struct wait *wait) {
  struct qrmi_channel *channel = wait->channel;
  struct qrmi_request *request = wait->request;
  qrmi_deadline deadline = wait->call->deadline;
  while (!request->answer.header) {
    if (deadline && qrmi_ms_until(deadline) == 0) return explain_silence(wait, deadline - wait->began);
    if (!channel->is_up && !bears_absence(wait)) return request->answer.header != NULL;
    int ms = deadline ? qrmi_ms_until(deadline) : -1;
    if (!channel->is_up && (ms < 0 || ms > LOOK_MS)) ms = LOOK_MS;
    char *progress = request->progress;
    request->progress = NULL;

    pthread_mutex_unlock(&channel->lock);
    if (progress && wait->call->on_progress) wait->call->on_progress(progress);
    free(progress);
    qrmi_bell_wait(request->bell, ms);
    pthread_mutex_lock(&channel->lock);
  }
  return true;
}

static const char *after_id(const struct qrmi_request *request) { return strstr(request->header, "\"op\""); }

static void take_over(struct qrmi_channel *channel, struct qrmi_request *request) {
  struct qrmi_request *left = channel->requests;
  while (left && (left->bell >= 0 || strcmp(after_id(left), after_id(request)) != 0)) left = left->next;
  if (!left) return;
  char *header = request->header;
  request->header = left->header;
  left->header = header;
  strcpy(request->id, left->id);
  request->is_sent = left->is_sent;
  qrmi_request_remove(channel, left);
}

static json_t *carry_out(struct wait *wait) {
  struct qrmi_channel *channel = wait->channel;
  struct qrmi_request *request = wait->request, **end = &channel->requests;
  if (wait->call->is_resumable) take_over(channel, request);
  while (*end) end = &(*end)->next;
  *end = request;
  wait->earlier_rebuffs = channel->rebuffs;
  qrmi_bell_ring(channel->bell);

  json_t *result = NULL;
  wait->call->is_unanswered = !await_answer(wait);
  if (!wait->call->is_unanswered)
    result = qrmi_message_result(&request->answer, channel->endpoint.address, wait->failure);
  if (result && wait->call->frame) {
    *wait->call->frame = request->answer.frame;
    request->answer.frame = NULL;
  }
  if (wait->call->is_unanswered && (wait->call->is_insistent || wait->call->is_resumable)) request->bell = -1;
  else qrmi_request_remove(channel, request);
  return result;
}

json_t *qrmi_channel_call(struct qrmi_channel *channel, struct qrmi_call *call, struct qrmi_failure *failure) {
  struct qrmi_request *request = malloc(sizeof *request);
  if (!request) return qrmi_fail_for_memory(failure), NULL;
  *request = (struct qrmi_request){.body = call->body, .is_insistent = call->is_insistent};
  request->header = qrmi_message_write(call->op, call->args, request->id, failure);
  int bell = request->bell = request->header ? qrmi_bell_new() : -1;
  if (bell < 0) {
    if (request->header) qrmi_fail(failure, "internal", "cannot wait for the service: %s.", zmq_strerror(errno));
    free(request->header);
    free(request);
    return NULL;
  }

  /* A cancelled thread would leave a request behind that points into its memory. */
  int cancel_state;
  pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &cancel_state);
  pthread_mutex_lock(&channel->lock);
  json_t *result = carry_out(&(struct wait){channel, call, request, failure, qrmi_deadline_in(0), 0});
  pthread_mutex_unlock(&channel->lock);
  close(bell);
  pthread_setcancelstate(cancel_state, NULL);
  return result;
}

void qrmi_channel_set_holder(struct qrmi_channel *channel, bool is_holder) {
  pthread_mutex_lock(&channel->lock);
  channel->is_holder = is_holder;
  pthread_mutex_unlock(&channel->lock);
  qrmi_bell_ring(channel->bell);
}

const struct qrmi_peer *qrmi_channel_peer(const struct qrmi_channel *channel) { return &channel->peer; }

static void stop(struct qrmi_channel *channel) {
  pthread_mutex_lock(&channel->lock);
  channel->is_closed = true;
  pthread_mutex_unlock(&channel->lock);
  qrmi_bell_ring(channel->bell);
  pthread_join(channel->pump, NULL);
}

void qrmi_channel_leave(struct qrmi_channel *channel) {
  if (!qrmi_lock_at_exit(&channel->lock)) return;
  /* The service may exit on this word, and must not be started again only to hear it twice. */
  channel->is_leaving = true;
  pthread_mutex_unlock(&channel->lock);

  struct qrmi_failure failure;
  struct qrmi_call goodbye = {.op = "goodbye", .args = json_object(), .deadline = qrmi_deadline_in(GOODBYE_MS)};
  json_decref(qrmi_channel_call(channel, &goodbye, &failure));
  json_decref(goodbye.args);
  stop(channel);
  end_zmq(channel);
}

void qrmi_channel_free(struct qrmi_channel *channel) {
  if (!channel) return;
  stop(channel);
  discard(channel);
}

bool qrmi_lock_at_exit(pthread_mutex_t *lock) {
  struct timespec limit;
  clock_gettime(CLOCK_REALTIME, &limit);
  limit.tv_sec += LOCK_AT_EXIT_SECONDS;
  return pthread_mutex_timedlock(lock, &limit) == 0;
}

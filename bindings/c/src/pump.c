#include "pump.h"

#include <stdlib.h>
#include <string.h>

#include "bell.h"

/* Pauses between connections: while a call waits, while none does, and after a refusal. */
enum { EAGER_MS = 100, IDLE_MS = 500, REBUFFED_MS = 1000 };
enum { RETRY_MS = 1000 };

struct pump {
  struct qrmi_channel *channel;
  struct qrmi_endpoint endpoint;
  struct qrmi_connection connection;
  struct qrmi_failure failure;
};

void qrmi_request_remove(struct qrmi_channel *channel, struct qrmi_request *request) {
  struct qrmi_request **place = &channel->requests;
  while (*place != request) place = &(*place)->next;
  *place = request->next;
  qrmi_message_clear(&request->answer);
  free(request->progress);
  free(request->header);
  free(request);
}

void qrmi_wake_callers(struct qrmi_channel *channel) {
  for (struct qrmi_request *request = channel->requests; request; request = request->next)
    if (request->bell >= 0) qrmi_bell_ring(request->bell);
}

static bool goes_on(struct pump *pump) {
  struct qrmi_channel *channel = pump->channel;
  bool is_up = qrmi_connection_is_up(&pump->connection);
  pthread_mutex_lock(&channel->lock);
  channel->was_accepted |= pump->connection.was_accepted;
  channel->has_shaken_hands |= pump->connection.has_shaken_hands;
  if (is_up && pump->connection.peer.length > 0) channel->peer = pump->connection.peer;
  bool has_moved = !channel->is_up && strcmp(channel->endpoint.address, pump->endpoint.address) != 0;
  bool is_wanted = !channel->is_closed && !has_moved;
  pthread_mutex_unlock(&channel->lock);
  return is_up && is_wanted;
}

/* A request of the pump's own, before any caller's. NULL with no failure means that the connection is lost. */
static json_t *exchange(struct pump *pump, const char *op, json_t *args) {
  char id[QRMI_ID_SIZE];
  char *header = qrmi_message_write(op, args, id, &pump->failure);
  bool is_sent = header && qrmi_connection_send(&pump->connection, header, NULL);
  free(header);
  for (struct qrmi_message message; is_sent;) {
    if (qrmi_connection_receive(&pump->connection, &message)) {
      bool is_answer = qrmi_message_concerns(&message, id);
      json_t *result = is_answer ? qrmi_message_result(&message, pump->endpoint.address, &pump->failure) : NULL;
      qrmi_message_clear(&message);
      if (is_answer) return result;
    }
    if (!goes_on(pump)) break;
    qrmi_connection_wait(&pump->connection, pump->channel->bell, -1);
  }
  return NULL;
}

static bool authenticate(struct pump *pump) {
  json_t *args = json_object();
  json_t *hello = exchange(pump, "hello", args);
  json_t *accepted = NULL;
  if (hello) {
    const char *socket = pump->channel->options.munge_socket;
    if (!socket) socket = qrmi_text_of(hello, "munge_socket");
    char *credential = qrmi_make_credential(socket, &pump->endpoint, pump->channel->routing_id, &pump->failure);
    if (credential) {
      json_object_set_new(args, "credential", json_string(credential));
      accepted = exchange(pump, "authenticate", args);
    }
    free(credential);
  }
  bool is_accepted = accepted != NULL;
  json_decref(accepted);
  json_decref(hello);
  json_decref(args);
  return is_accepted;
}

/* One that is refused now must not keep the other resources from working. The calls that need it will say so. */
static bool define_again(struct pump *pump) {
  const struct qrmi_channel_options *options = &pump->channel->options;
  json_t *definitions = options->definitions ? options->definitions(options->context) : NULL;
  bool is_connected = true;
  for (size_t at = 0; is_connected && at < json_array_size(definitions); at++) {
    json_t *result = exchange(pump, "resource.define", json_array_get(definitions, at));
    is_connected = result || pump->failure.code[0];
    pump->failure.code[0] = '\0';
    json_decref(result);
  }
  json_decref(definitions);
  return is_connected;
}

static bool connect_anew(struct pump *pump) {
  struct qrmi_channel *channel = pump->channel;
  if (!qrmi_connection_open(&pump->connection, channel->zmq, &pump->endpoint, channel->routing_id, &pump->failure))
    return false;
  for (;;) {
    if (!goes_on(pump)) return false;
    if (pump->connection.has_shaken_hands) break;
    qrmi_connection_wait(&pump->connection, channel->bell, -1);
  }
  return (!pump->endpoint.is_tcp || authenticate(pump)) && define_again(pump);
}

static void hand_over(struct qrmi_channel *channel, struct qrmi_request *request, struct qrmi_message *message) {
  const char *progress = qrmi_text_of(message->header, "progress");
  json_t *error = json_object_get(message->header, "error");
  const char *refusal = qrmi_text_of(error, "code");
  bool is_for_now = json_is_true(json_object_get(error, "retry"));
  if (progress) {
    free(request->progress);
    request->progress = strdup(progress);
  } else if (is_for_now || (request->is_insistent && refusal && strcmp(refusal, "storage_failed") == 0)) {
    request->is_sent = false;
    request->not_before = qrmi_deadline_in(RETRY_MS);
  } else {
    request->answer = *message;
    *message = (struct qrmi_message){0};
  }
  if (request->bell >= 0) qrmi_bell_ring(request->bell);
  else if (request->answer.header) qrmi_request_remove(channel, request);
}

static bool deliver_one(struct pump *pump) {
  struct qrmi_message message;
  if (!qrmi_connection_receive(&pump->connection, &message)) return false;
  pthread_mutex_lock(&pump->channel->lock);
  struct qrmi_request *request = pump->channel->requests;
  while (request && !qrmi_message_concerns(&message, request->id)) request = request->next;
  if (request && !request->answer.header) hand_over(pump->channel, request, &message);
  qrmi_message_clear(&message);
  pthread_mutex_unlock(&pump->channel->lock);
  return true;
}

/* Sends what is due, and sets `ms` to the time until more is, or to -1. After a failure a message may be half sent. */
static bool flush(struct pump *pump, int *ms) {
  bool is_intact = true;
  *ms = -1;
  pthread_mutex_lock(&pump->channel->lock);
  for (struct qrmi_request *request = pump->channel->requests; request && is_intact; request = request->next) {
    if (request->is_sent || request->answer.header) continue;
    int left = qrmi_ms_until(request->not_before);
    if (left == 0)
      is_intact = request->is_sent = qrmi_connection_send(&pump->connection, request->header, request->body);
    else if (*ms < 0 || left < *ms) *ms = left;
  }
  pthread_mutex_unlock(&pump->channel->lock);
  return is_intact;
}

static void set_up(struct qrmi_channel *channel, bool is_up) {
  pthread_mutex_lock(&channel->lock);
  channel->is_up = is_up;
  channel->was_ever_up = true;
  channel->was_accepted = channel->has_shaken_hands = channel->is_endpoint_fresh = false;
  channel->rebuff.code[0] = '\0';
  channel->away_since = qrmi_deadline_in(0);
  for (struct qrmi_request *request = channel->requests; request; request = request->next) request->is_sent = false;
  qrmi_wake_callers(channel);
  pthread_mutex_unlock(&channel->lock);
}

static void serve(struct pump *pump) {
  set_up(pump->channel, true);
  for (int ms; goes_on(pump) && flush(pump, &ms);)
    if (!deliver_one(pump)) qrmi_connection_wait(&pump->connection, pump->channel->bell, ms);
  while (deliver_one(pump)) continue;
  set_up(pump->channel, false);
}

static bool choose_endpoint(struct pump *pump) {
  struct qrmi_channel *channel = pump->channel;
  const struct qrmi_channel_options *options = &channel->options;
  struct qrmi_endpoint found;
  bool is_found = options->find && options->find(options->context, &found);
  pthread_mutex_lock(&channel->lock);
  if (is_found && !channel->is_endpoint_fresh) channel->endpoint = found;
  bool is_known = channel->endpoint.address[0] && (is_found || channel->is_endpoint_fresh || !options->find);
  channel->is_endpoint_fresh = false;
  pump->endpoint = channel->endpoint;
  pthread_mutex_unlock(&channel->lock);
  return is_known;
}

static void try_once(struct pump *pump, int pause_ms) {
  struct qrmi_channel *channel = pump->channel;
  pump->failure.code[0] = '\0';
  if (choose_endpoint(pump) && connect_anew(pump)) serve(pump);
  qrmi_connection_close(&pump->connection);

  pthread_mutex_lock(&channel->lock);
  if (pump->failure.code[0]) {
    channel->rebuff = pump->failure;
    channel->rebuffs++;
    qrmi_wake_callers(channel);
    pause_ms = REBUFFED_MS;
  }
  /* The rings for these may have been taken already. */
  if (channel->is_closed || channel->is_endpoint_fresh) pause_ms = 0;
  pthread_mutex_unlock(&channel->lock);
  qrmi_bell_wait(channel->bell, pause_ms);
}

void *qrmi_pump(void *shared) {
  struct qrmi_channel *channel = shared;
  struct pump pump = {.channel = channel};
  for (;;) {
    pthread_mutex_lock(&channel->lock);
    bool is_closed = channel->is_closed, is_awaited = channel->requests != NULL, is_holder = channel->is_holder;
    pthread_mutex_unlock(&channel->lock);
    if (is_closed) return NULL;
    if (is_awaited || is_holder) try_once(&pump, is_awaited ? EAGER_MS : IDLE_MS);
    else qrmi_bell_wait(channel->bell, -1);
  }
}

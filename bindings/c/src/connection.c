#include "connection.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <zmq.h>

#include "bell.h"

/* In place of -1, with which libzmq tears the socket's pipe down and drops an answer that has already come. */
enum { NEVER_MS = 1000 * 1000 * 1000 };

enum { PROGRESS = ZMQ_EVENT_CONNECTED | ZMQ_EVENT_HANDSHAKE_SUCCEEDED };
enum { LOSS = ZMQ_EVENT_CONNECT_RETRIED | ZMQ_EVENT_DISCONNECTED };

static bool set_number(void *socket, int option, int value) {
  return zmq_setsockopt(socket, option, &value, sizeof value) == 0;
}

static bool set_text(void *socket, int option, const char *value) {
  return zmq_setsockopt(socket, option, value, strlen(value)) == 0;
}

/* The kernel's probes notice a dead host. ZeroMQ's heartbeats would also drop a process that is only stopped. */
static bool set_keep_alive(void *socket) {
  return set_number(socket, ZMQ_TCP_KEEPALIVE, 1) && set_number(socket, ZMQ_TCP_KEEPALIVE_IDLE, 2) &&
         set_number(socket, ZMQ_TCP_KEEPALIVE_INTVL, 2) && set_number(socket, ZMQ_TCP_KEEPALIVE_CNT, 3) &&
         set_number(socket, ZMQ_TCP_MAXRT, 8000);
}

static bool set_mechanism(void *socket, const struct qrmi_endpoint *endpoint, const char *routing_id) {
  /* The password ties the uid that the kernel gives the service to this routing id. */
  if (!endpoint->is_tcp)
    return set_text(socket, ZMQ_PLAIN_USERNAME, "qrmi") && set_text(socket, ZMQ_PLAIN_PASSWORD, routing_id);

  char public_key[41], secret_key[41];
  return zmq_curve_keypair(public_key, secret_key) == 0 &&
         zmq_setsockopt(socket, ZMQ_CURVE_SERVERKEY, endpoint->key, sizeof endpoint->key) == 0 &&
         zmq_setsockopt(socket, ZMQ_CURVE_PUBLICKEY, public_key, sizeof public_key) == 0 &&
         zmq_setsockopt(socket, ZMQ_CURVE_SECRETKEY, secret_key, sizeof secret_key) == 0 &&
         set_number(socket, ZMQ_IPV6, strchr(endpoint->address, '[') != NULL) && set_keep_alive(socket);
}

static bool watch(struct qrmi_connection *connection, void *context) {
  /* A closed socket gives up its address only later. */
  static _Atomic unsigned long count;
  char address[48];
  snprintf(address, sizeof address, "inproc://monitor-%lu", count++);
  connection->monitor = zmq_socket(context, ZMQ_PAIR);
  return connection->monitor && zmq_socket_monitor(connection->socket, address, PROGRESS | LOSS) == 0 &&
         zmq_connect(connection->monitor, address) == 0;
}

bool qrmi_connection_open(struct qrmi_connection *connection, void *context, const struct qrmi_endpoint *endpoint,
                          const char *routing_id, struct qrmi_failure *failure) {
  void *socket = zmq_socket(context, ZMQ_DEALER);
  *connection = (struct qrmi_connection){.socket = socket};
  if (socket && set_number(socket, ZMQ_LINGER, 0) && set_number(socket, ZMQ_RECONNECT_IVL, NEVER_MS) &&
      set_number(socket, ZMQ_SNDHWM, 0) && set_number(socket, ZMQ_RCVHWM, 0) &&
      set_text(socket, ZMQ_ROUTING_ID, routing_id) && set_mechanism(socket, endpoint, routing_id) &&
      watch(connection, context) && zmq_connect(socket, endpoint->address) == 0)
    return true;
  qrmi_fail(failure, "service_unavailable", "cannot connect to %s: %s.", endpoint->address, zmq_strerror(errno));
  qrmi_connection_close(connection);
  return false;
}

/* Takes the first two frames of a message that has come, drops the others, and tells how many there were. */
static int take(void *socket, zmq_msg_t frames[static 2]) {
  int count = 0;
  zmq_msg_init(&frames[0]);
  zmq_msg_init(&frames[1]);
  for (bool more = true; more;) {
    zmq_msg_t extra, *frame = count < 2 ? &frames[count] : &extra;
    zmq_msg_init(&extra);
    bool has_come = zmq_msg_recv(frame, socket, ZMQ_DONTWAIT) >= 0;
    more = has_come && zmq_msg_more(frame);
    count += has_come;
    zmq_msg_close(&extra);
  }
  return count;
}

static void drop(zmq_msg_t frames[static 2]) {
  zmq_msg_close(&frames[0]);
  zmq_msg_close(&frames[1]);
}

static void note_peer(struct qrmi_peer *peer, int descriptor) {
  peer->length = sizeof peer->address;
  if (getpeername(descriptor, (struct sockaddr *)&peer->address, &peer->length) != 0) peer->length = 0;
}

bool qrmi_connection_is_up(struct qrmi_connection *connection) {
  if (!connection->socket) return false;
  for (zmq_msg_t frames[2]; take(connection->monitor, frames);) {
    uint16_t event;
    int32_t descriptor;
    memcpy(&event, zmq_msg_data(&frames[0]), sizeof event);
    memcpy(&descriptor, (char *)zmq_msg_data(&frames[0]) + sizeof event, sizeof descriptor);
    drop(frames);
    if (event & LOSS) return false;
    connection->was_accepted = true;
    if (event == ZMQ_EVENT_CONNECTED) note_peer(&connection->peer, descriptor);
    else connection->has_shaken_hands = true;
  }
  return true;
}

bool qrmi_connection_send(struct qrmi_connection *connection, const char *header, const char *body) {
  return zmq_send(connection->socket, header, strlen(header), ZMQ_DONTWAIT | (body ? ZMQ_SNDMORE : 0)) >= 0 &&
         (!body || zmq_send(connection->socket, body, strlen(body), ZMQ_DONTWAIT) >= 0);
}

bool qrmi_connection_receive(struct qrmi_connection *connection, struct qrmi_message *message) {
  zmq_msg_t frames[2];
  int count = take(connection->socket, frames);
  *message = (struct qrmi_message){0};
  if (count > 0) message->header = qrmi_message_parse(zmq_msg_data(&frames[0]), zmq_msg_size(&frames[0]));
  /* With a NUL in it, a part would pass for the whole. */
  if (count > 1 && !memchr(zmq_msg_data(&frames[1]), '\0', zmq_msg_size(&frames[1])))
    message->frame = strndup(zmq_msg_data(&frames[1]), zmq_msg_size(&frames[1]));
  drop(frames);
  return count > 0;
}

void qrmi_connection_wait(struct qrmi_connection *connection, int bell, int ms) {
  zmq_pollitem_t sources[] = {{.fd = bell, .events = ZMQ_POLLIN},
                              {.socket = connection->socket, .events = ZMQ_POLLIN},
                              {.socket = connection->monitor, .events = ZMQ_POLLIN}};
  if (zmq_poll(sources, 3, ms) > 0 && sources[0].revents) qrmi_bell_wait(bell, 0);
}

void qrmi_connection_close(struct qrmi_connection *connection) {
  if (connection->socket) {
    /* An event for a monitor that has gone would block libzmq's thread for good. */
    zmq_socket_monitor(connection->socket, NULL, 0);
    zmq_close(connection->socket);
  }
  if (connection->monitor) zmq_close(connection->monitor);
  connection->socket = connection->monitor = NULL;
}

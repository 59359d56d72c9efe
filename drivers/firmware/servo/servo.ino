// Moves up to six servos, on pins D2 to D7, from the lines of "emgd bridge --to serial:PORT".
// For an Arduino Uno or Nano (ATmega328P at 16 MHz). See docs/bridge.md.
//
// A line is "STATUS MODE ACTION POSITION...*CRC", with positions from 0 to 1000. While no good
// line comes, the servos hold still, and the board says where they are: "at POSITION...*CRC".
//
// GIVE THE SERVOS A SUPPLY OF THEIR OWN, AND NEVER WIRE THIS BOARD TO THE SENSOR'S.

#include <avr/interrupt.h>
#include <avr/io.h>
#include <avr/sleep.h>
#include <stdlib.h>
#include <string.h>
#include <util/crc16.h>

// The pulses at positions 0 and 1000. Many servos turn further with 600 and 2400, the widest here.
const uint16_t SHORTEST_PULSE_US = 1000;
const uint16_t LONGEST_PULSE_US = 2000;

const uint32_t BAUD = 115200;
const uint8_t N_SERVOS = 6;
const uint8_t FIRST_PIN = 2;  // of port D
const uint16_t FRAME_US = 20000;
const int16_t FULL_TRAVEL = 1000;
const int16_t LONGEST_STEP = 42;  // in a frame: just over two travels a second, a map's top speed
const uint8_t TIMEOUT_FRAMES = 10;  // 200 ms
const uint8_t REPORT_FRAMES = 5;
const uint8_t TICKS_PER_US = F_CPU / 8 / 1000000;

struct Pose {
  uint8_t nServos;
  int16_t positions[N_SERVOS];
};

// Opening the port resets the board. This memory outlasts that, so the hand keeps its place.
static struct {
  uint8_t usedByBootloaders[768];
  Pose pose;
  uint16_t crc;
} kept __attribute__((section(".noinit")));

static Pose goal;
static uint8_t silentFrames = TIMEOUT_FRAMES;
static volatile uint16_t pulseTicks[N_SERVOS];  // 0 for no pulse
static volatile bool isFrameDone = false;
static volatile uint8_t received[256];  // a ring, whose indices wrap by themselves
static volatile uint8_t nReceived = 0;

// Each servo's pulse begins as the one before it ends. A pause then fills the frame.
ISR(TIMER1_COMPA_vect) {
  static uint8_t servo = 0;
  static uint16_t ticksLeft = FRAME_US * TICKS_PER_US;
  const uint8_t otherPins = PORTD & (_BV(FIRST_PIN) - 1);
  if (servo < N_SERVOS && pulseTicks[servo]) {
    PORTD = otherPins | _BV(FIRST_PIN + servo);
    OCR1A = pulseTicks[servo] - 1;
    ticksLeft -= pulseTicks[servo++];
  } else {
    PORTD = otherPins;
    OCR1A = ticksLeft - 1;
    servo = 0;
    ticksLeft = FRAME_US * TICKS_PER_US;
    isFrameDone = true;
  }
}

ISR(USART_RX_vect) {
  received[nReceived] = UDR0;
  nReceived = nReceived + 1;
}

static uint8_t hexDigit(uint16_t crc, uint8_t place) {
  return "0123456789ABCDEF"[(crc >> (12 - 4 * place)) & 0xF];
}

static uint16_t poseCrc() {
  uint16_t crc = 0xFFFF;
  for (uint8_t at = 0; at < sizeof(Pose); at++) {
    crc = _crc_xmodem_update(crc, ((const uint8_t *)&kept.pose)[at]);
  }
  return crc;
}

// Takes the next byte of a line. The line counts only once all of it has proved right.
static void parse(uint8_t sign) {
  static struct {
    Pose pose;
    uint16_t crc;
    uint8_t nSpaces, nDigits;
    bool isAfterStar, isDamaged;
  } line;
  if (sign == '\n') {
    if (line.isAfterStar && line.nDigits == 4 && !line.isDamaged) {
      goal = line.pose;
      silentFrames = 0;
    }
    memset(&line, 0, sizeof line);
  } else if (line.isDamaged) {
    return;
  } else if (line.isAfterStar) {
    if (line.nDigits == 4) line.isDamaged = sign != '\r';
    else line.isDamaged = sign != hexDigit(line.crc, line.nDigits++);
  } else if (sign == '*') {
    line.isDamaged = line.nSpaces < 2 || (line.pose.nServos && !line.nDigits);
    line.isAfterStar = true;
    line.nDigits = 0;
  } else {
    line.crc = _crc_xmodem_update(line.crc, sign);
    if (sign == ' ') {
      line.isDamaged = line.pose.nServos == N_SERVOS || (line.pose.nServos && !line.nDigits);
      if (++line.nSpaces > 2) line.pose.nServos++;
      line.nDigits = 0;
    } else if (line.pose.nServos) {
      int16_t &position = line.pose.positions[line.pose.nServos - 1];
      position = 10 * position + (sign - '0');
      line.isDamaged = sign < '0' || sign > '9' || ++line.nDigits > 4 || position > FULL_TRAVEL;
    }
  }
}

static uint16_t sendByte(uint8_t value, uint16_t crc) {
  UDR0 = value;
  loop_until_bit_is_set(UCSR0A, UDRE0);  // after the write: simavr 1.6 sets the flag only then
  return _crc_xmodem_update(crc, value);
}

static void report() {
  uint16_t crc = sendByte('t', sendByte('a', 0));
  for (uint8_t servo = 0; servo < kept.pose.nServos; servo++) {
    char digits[7];
    crc = sendByte(' ', crc);
    for (char *at = itoa(kept.pose.positions[servo], digits, 10); *at; at++) crc = sendByte(*at, crc);
  }
  sendByte('*', 0);
  for (uint8_t place = 0; place < 4; place++) sendByte(hexDigit(crc, place), 0);
  sendByte('\n', 0);
}

static void approachGoal() {
  Pose &pose = kept.pose;
  for (uint8_t servo = 0; servo < goal.nServos; servo++) {
    // A servo that has had no pulse yet could be anywhere, so there is nothing to start from.
    if (servo == pose.nServos) pose.positions[pose.nServos++] = goal.positions[servo];
    const int16_t step = goal.positions[servo] - pose.positions[servo];
    pose.positions[servo] += abs(step) <= LONGEST_STEP ? step : step > 0 ? LONGEST_STEP : -LONGEST_STEP;
  }
  kept.crc = poseCrc();
}

// Runs in the pause after the pulses.
static void prepareFrame() {
  static uint8_t framesToReport = 0;
  const bool isStopped = silentFrames == TIMEOUT_FRAMES;
  if (!isStopped) {
    silentFrames++;
    approachGoal();
  }
  for (uint8_t servo = 0; servo < kept.pose.nServos; servo++) {
    const int32_t span = (int32_t)(LONGEST_PULSE_US - SHORTEST_PULSE_US) * TICKS_PER_US;
    const uint16_t ticks = SHORTEST_PULSE_US * TICKS_PER_US + span * kept.pose.positions[servo] / FULL_TRAVEL;
    cli();
    pulseTicks[servo] = ticks;
    sei();
  }
  if (isStopped && framesToReport-- == 0) {
    framesToReport = REPORT_FRAMES - 1;
    report();
  }
}

void setup() {
  cli();
  TIMSK0 = 0;  // the interrupt behind millis() would make the pulses jitter
  if (kept.crc != poseCrc() || kept.pose.nServos > N_SERVOS) kept.pose.nServos = 0;

  UCSR0A = _BV(U2X0);
  UBRR0 = (F_CPU / 8 + BAUD / 2) / BAUD - 1;
  UCSR0C = _BV(UCSZ01) | _BV(UCSZ00);  // 8N1
  UCSR0B = _BV(TXEN0) | _BV(RXEN0) | _BV(RXCIE0);

  DDRD |= (_BV(N_SERVOS) - 1) << FIRST_PIN;
  TCCR1B = 0;
  TCCR1A = 0;
  TCNT1 = 0;
  TCCR1B = _BV(WGM12) | _BV(CS11);  // counts every eighth cycle up to OCR1A, again and again
  OCR1A = 1000;
  TIMSK1 = _BV(OCIE1A);

  set_sleep_mode(SLEEP_MODE_IDLE);
  sleep_enable();
  sei();
}

void loop() {
  static uint8_t nParsed = 0;
  cli();
  if (!isFrameDone && nParsed == nReceived) {
    sei();  // takes effect after the next instruction, so no wake-up is missed
    sleep_cpu();
    return;
  }
  sei();
  if (isFrameDone) {
    isFrameDone = false;
    prepareFrame();
  } else {
    parse(received[nParsed++]);
  }
}

#ifndef ARDUINO  // built with avr-gcc alone
int main() {
  setup();
  for (;;) loop();
}
#endif

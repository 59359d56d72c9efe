// Samples an EMG envelope on pin A0 at 2 kHz, for emgd's "envelope" profile.
// For an Arduino Uno or Nano (ATmega328P at 16 MHz). See docs/firmware.md.
//
// A BOARD WIRED TO A PERSON MUST BE ISOLATED FROM THE MAINS.

#include <avr/interrupt.h>
#include <avr/io.h>
#include <avr/sleep.h>
#include <util/crc16.h>

const uint8_t INPUT_CHANNEL = 0;  // A0
const uint32_t RATE_HZ = 2000;
const uint32_t BAUD = 115200;
const uint8_t FRAMES_PER_PACKET = 4;

static volatile uint16_t samples[2][FRAMES_PER_PACKET];  // one is filled while the other is sent
static volatile uint16_t packetsFilled = 0;

ISR(TIMER1_COMPA_vect) {
  ADCSRA |= _BV(ADSC);
}

ISR(ADC_vect) {
  static uint8_t frame = 0;
  samples[packetsFilled % 2][frame] = ADC;
  if (++frame == FRAMES_PER_PACKET) {
    frame = 0;
    packetsFilled = packetsFilled + 1;
  }
}

// Sends one byte, and returns the checksum with that byte added.
static uint16_t sendByte(uint8_t value, uint16_t crc) {
  UDR0 = value;
  loop_until_bit_is_set(UCSR0A, UDRE0);  // after the write: simavr 1.6 sets the flag only then
  return _crc_xmodem_update(crc, value);
}

static uint16_t sendWord(uint16_t value, uint16_t crc) {
  return sendByte(value >> 8, sendByte(value & 0xFF, crc));
}

// Takes 1.2 ms of the 2 ms in which the next packet fills.
static void sendPacket(uint16_t counter) {
  uint16_t crc = sendByte(0x90, sendByte(0xEB, 0));
  crc = sendWord(counter, crc);
  for (uint8_t frame = 0; frame < FRAMES_PER_PACKET; frame++) {
    crc = sendWord(samples[counter % 2][frame], crc);
  }
  sendByte(crc >> 8, 0);
  sendByte(crc & 0xFF, 0);
}

void setup() {
  cli();
  TIMSK0 = 0;  // the interrupt behind millis() would make the sampling jitter

  UCSR0A = _BV(U2X0);
  UBRR0 = (F_CPU / 8 + BAUD / 2) / BAUD - 1;
  UCSR0C = _BV(UCSZ01) | _BV(UCSZ00);  // 8N1
  UCSR0B = _BV(TXEN0);

  ADMUX = _BV(REFS0) | INPUT_CHANNEL;  // full scale is the supply
  DIDR0 = _BV(INPUT_CHANNEL);
  ADCSRA = _BV(ADEN) | _BV(ADIE) | _BV(ADPS2) | _BV(ADPS1) | _BV(ADPS0);  // 104 us a conversion

  TCCR1B = 0;
  TCCR1A = 0;
  TCNT1 = 0;
  OCR1A = F_CPU / RATE_HZ - 1;
  TCCR1B = _BV(WGM12) | _BV(CS10);  // counts clock cycles up to OCR1A, again and again
  TIMSK1 = _BV(OCIE1A);

  set_sleep_mode(SLEEP_MODE_IDLE);
  sleep_enable();
  sei();
}

void loop() {
  static uint16_t packetsHandled = 0;
  cli();
  const uint16_t filled = packetsFilled;
  if (filled == packetsHandled) {
    sei();  // takes effect after the next instruction, so no wake-up is missed
    sleep_cpu();
    return;
  }
  sei();
  // If sending ever fell behind, the counter would jump and the daemon would count the loss.
  packetsHandled = filled;
  sendPacket(filled - 1);
}

#ifndef ARDUINO  // built with avr-gcc alone
int main() {
  setup();
  for (;;) loop();
}
#endif

/* Resets a simulated Mega 2560 into its bootloader: run_bootloader BOOT.hex SKETCH.elf SECONDS
 *
 * Each line of standard input is a time in seconds and a byte that the board then receives.
 * Prints "uart BYTE" as a byte is sent.
 */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include <avr_uart.h>
#include <sim_avr.h>
#include <sim_elf.h>
#include <sim_hex.h>

enum { CLOCK_HZ = 16000000 };

static void on_byte(avr_irq_t *irq, uint32_t value, void *unused) { printf("uart %u\n", value); }

static void run_until(avr_t *avr, double time_s) {
  while (avr->cycle < time_s * CLOCK_HZ)
    if (avr_run(avr) == cpu_Crashed) exit(1);
}

int main(int argc, char **argv) {
  elf_firmware_t sketch = {0};
  uint32_t n_boot_bytes, boot_address, no_console = 0;
  if (argc != 4 || elf_read_firmware(argv[2], &sketch)) return 2;
  uint8_t *bootloader = read_ihex_file(argv[1], &n_boot_bytes, &boot_address);
  if (!bootloader) return 2;
  avr_t *avr = avr_make_mcu_by_name("atmega2560");
  avr_init(avr);
  avr_load_firmware(avr, &sketch);
  memcpy(avr->flash + boot_address, bootloader, n_boot_bytes);
  avr->frequency = CLOCK_HZ;
  avr->pc = boot_address;
  avr->codeend = avr->flashend;

  avr_ioctl(avr, AVR_IOCTL_UART_SET_FLAGS('0'), &no_console);
  avr_irq_register_notify(avr_io_getirq(avr, AVR_IOCTL_UART_GETIRQ('0'), UART_IRQ_OUTPUT), on_byte, NULL);

  double time_s;
  unsigned byte;
  while (scanf("%lf %u", &time_s, &byte) == 2) {
    run_until(avr, time_s);
    avr_raise_irq(avr_io_getirq(avr, AVR_IOCTL_UART_GETIRQ('0'), UART_IRQ_INPUT), byte);
  }
  run_until(avr, atof(argv[3]));
  return 0;
}

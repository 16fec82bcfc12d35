/* QEMU's micro:bit, with its RAM enlarged. The program's data is loaded straight into it. */
MEMORY { FLASH (rx) : ORIGIN = 0, LENGTH = 256K  RAM (rw) : ORIGIN = 0x20000000, LENGTH = 1M }
ENTRY(_start)
SECTIONS {
    .text : { KEEP(*(.vectors)) *(.text*) KEEP(*(.init)) KEEP(*(.fini)) *(.rodata*) } > FLASH
    .ARM.exidx : { *(.ARM.exidx*) } > FLASH
    .data : { *(.data*) } > RAM
    .bss ALIGN(8) : { __bss_start__ = .; *(.bss*) *(COMMON) __bss_end__ = ALIGN(8); } > RAM
    end = ALIGN(8);
    __end__ = end;
    stack_top = ORIGIN(RAM) + LENGTH(RAM);
}

/** An iSCSI initiator (RFC 7143), and fencing by SCSI-3 persistent reservations. */
@NullMarked
package dev.craid.disk.iscsi;

import org.jspecify.annotations.NullMarked;

package dev.craid.raid.member;

import java.util.UUID;

/** A failed member that is listed until it is removed. No node has it open. */
public record FaultyMember(int number, UUID uuid) {}

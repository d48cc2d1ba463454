<?xml version="1.0" encoding="UTF-8"?>
<!-- Cyclone DDS on a network with no multicast.
     List every machine of the fleet, and name this file in CYCLONEDDS_URI. -->
<CycloneDDS>
  <Domain>
    <General>
      <AllowMulticast>false</AllowMulticast>
    </General>
    <Discovery>
      <!-- Without multicast, a process is found by its port, which follows from this index. -->
      <ParticipantIndex>auto</ParticipantIndex>
      <MaxAutoParticipantIndex>32</MaxAutoParticipantIndex>
      <Peers>
        <Peer Address="192.0.2.10"/>
        <Peer Address="192.0.2.11"/>
        <Peer Address="192.0.2.12"/>
      </Peers>
    </Discovery>
  </Domain>
</CycloneDDS>
